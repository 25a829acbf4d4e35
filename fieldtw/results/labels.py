"""The long name and the unit of each variable of a result."""

from ..ensemble.ledger import Layout
from ..estimators.choosing import REASONS
from ..experiment.units import combine

_QFI = {
    "qfi": "quantum Fisher information",
    "qfi_matrix": "quantum Fisher information matrix",
    "qfi_lower": "lower end of the QFI",
    "qfi_upper": "upper end of the QFI",
    "qfi_pairs": "QFI by the pairs estimator",
    "qfi_linearised": "QFI of the theory linearised about the mean field",
    "qfi_step_error": "error of the QFI from the time step",
    "qfi_quarter_turn": "QFI by the quarter_turn estimator",
    "qfi_split_total": "sum of the shares by mode",
    "qfi_by_component": "share of the QFI by component",
    "qfi_component_matrix": "own and cross terms of the components",
    "qfi_by_position": "share of the QFI at each point",
    "qfi_by_momentum": "share of the QFI in each wave",
    "qfi_by_mode": "share of the QFI in each given mode",
    "qfi_by_group": "share of the QFI in each group of modes",
    "qfi_group_matrix": "own and cross terms of the groups",
    "qfi_by_stage": "share of the QFI written in each stage",
    "qfi_written": "share of the QFI written at each point since the sample before",
    "readout_information": "Fisher information of the best linear readout",
}
_PLAIN = {
    "atoms": "number of atoms",
    "qfi_choice": "why the estimate was chosen: " + ", ".join(f"{j} {why}" for j, why in enumerate(REASONS)),
    "steps": "steps taken",
    "step_order": "order of the split step in the stages without `steps`",
    "trajectories": "trajectories done",
    "spin_squeezing": "Wineland squeezing parameter",
    "spin_squeezed_axis": "direction of least spin noise across the mean spin",
    "spin_rotation_axis": "rotation axis with the most QFI",
    "spin_qfi": "QFI for a rotation about the best axis",
    "check_modes_per_atom": "modes for each atom",
    "check_box_edge": "largest fraction of the atoms at the edge of the box",
    "check_momentum_edge": "largest fraction of the atoms at the edge of the momentum grid",
    "check_plane_wave": "1 if a plane wave does not fit a box that the cloud fills",
    "check_step_phase": "turn of the fastest wave in one step",
    "check_step_error": "relative step error of the QFI",
    "check_unconverged": "1 if single trajectories did not converge with the step",
    "check_number_drift": "relative drift of a conserved number",
    "check_energy_drift": "relative drift of a conserved energy",
    "check_few_atoms": "1/(2N), the relative error from the fixed number of atoms",
    "check_depletion": "fraction of the atoms in Bogoliubov modes",
    "check_vacuum_term": "cancelled vacuum variance over the QFI, times the collision phase",
    "check_aliasing": "largest wavenumber in a formula over the grid's largest",
    "check_idle_term": "1 if a term depends on position but has no operator",
    "check_no_motion": "1 if no kinetic energy or hopping is given",
    "check_revival": "phase that one atom gives another over the run",
    "check_narrow_term": "relative change of a term's variance as the grid moves within a cell",
    "check_cubic_noise": "relative doubt in a QFI or a variance whose terms have three operators or more",
    "check_rounding": "relative change of the QFI or of a variance in single precision",
    "check_samples": "independent samples",
    "check_estimator_gap": "relative gap between the QFI and the sum of its shares, or between two estimators",
    "check_truncation": "weight at the edge of the truncated Fock space",
    "check_dimension": "states in the truncated Fock space",
}


def _common(units: list[str], otherwise: str) -> str:
    """The one unit of all entries, or else where to look for each."""
    return units[0] if len(set(units)) == 1 else otherwise


def label(name: str, layout: Layout) -> tuple[str, str]:
    """(long name, unit). Where the unit varies along a dimension, a coordinate gives it."""
    parameters, observables = list(layout.parameters.values()), list(layout.observables.values())
    volume = (layout.units["length"], len(layout.space.shape) * (layout.space.kind == "grid"))
    information = _common([combine((unit, -2)) for unit in parameters], "parameter_units^-2")
    parameter = _common(parameters, "parameter_units")

    def per_parameter(unit: str) -> str:
        return _common([combine((unit, 1), (other, -1)) for other in parameters], f"({unit})/parameter_units")

    if name in _QFI:
        return _QFI[name], information
    if name in _PLAIN:
        return _PLAIN[name], "1"
    if name == "density":
        return "density of atoms, without the vacuum noise", combine((volume[0], -volume[1]))
    if name in ("ground_energy", "chemical_potential"):
        return (
            "ground-state energy per atom" if name == "ground_energy" else "chemical potential",
            layout.units["energy"],
        )
    if name == "covariance":
        return "symmetrised covariance", _common([combine((u, 2)) for u in observables], "observable_units^2")
    if name == "readout_weights":
        units = [combine((p, 1), (o, -1)) for p in parameters for o in observables]
        return "weights of the best linear readout", _common(units, f"({parameter})/observable_units")
    if name.startswith("kept_"):
        field, when = combine((volume[0], -volume[1] / 2)), name.rpartition("_")[2]
        if "derivative" in name:
            return f"derivative of the field by the parameter, at the {when}", per_parameter(field)
        return f"field of a trajectory at the {when}", field
    if name in layout.observables:
        return f"mean of {name}", layout.observables[name]
    observable, _, kind = name.rpartition("_")
    unit = layout.observables[observable]
    if kind == "variance":
        return f"variance of {observable}", combine((unit, 2))
    if kind == "slope":
        return f"derivative of the mean of {observable}", per_parameter(unit)
    return f"Fisher information of {observable} by the method of moments", information
