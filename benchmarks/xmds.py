"""XMDS2 scripts for the same problems: interaction picture, auto_vectorise and measured plans.

Each program takes the processor time of its own integration, so its compiling, planning and start-up are not counted.
"""

import subprocess
from pathlib import Path

import numpy as np
from problems import CROSS, DURATION, INTERACTION

_PROGRAM = """<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2">
  <name>{name}</name>
  <features>
    <auto_vectorise />
    <fftw plan="measure" />
    <globals><![CDATA[
      #include <time.h>
      const real U = {interaction!r}, Uab = {cross!r}*U, vacuum = {vacuum!r};
      FILE *input, *output;
      double started;
      double now() {{ timespec t; clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t); return t.tv_sec + 1e-9*t.tv_nsec; }}
    ]]></globals>
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>{dimensions}</transverse_dimensions>
  </geometry>
  <vector name="psi" type="complex"><components>a b</components></vector>
  <vector name="trap" type="real">
    <components>V</components>
    <initialisation><![CDATA[ V = 0.5*({squared}) - (U + 0.5*Uab)*vacuum; ]]></initialisation>
  </vector>
  <vector name="generator" type="real" dimensions=""><components>g</components></vector>
  <computed_vector name="moment" type="real" dimensions="">
    <components>X</components>
    <evaluation><dependencies basis="{axes}">psi</dependencies>
      <![CDATA[ X = x*(mod2(a) + mod2(b)); ]]>
    </evaluation>
  </computed_vector>
  <sequence>
    <filter><![CDATA[ input = fopen("start.bin", "rb"); output = fopen("end.bin", "wb"); ]]></filter>
    {trials}
    <filter><![CDATA[ fclose(output); ]]></filter>
  </sequence>
  <output format="ascii" />
</simulation>
"""
_TRIAL = """
    <sequence cycles="{paths}">
      <filter><dependencies basis="{axes}">psi</dependencies>
        <![CDATA[ if (fread(&a, 16, 1, input) + fread(&b, 16, 1, input) != 2) abort(); ]]>
      </filter>
      <filter><dependencies>generator</dependencies><![CDATA[ g = 0; started = now(); ]]></filter>
      <integrate algorithm="{algorithm}" interval="{duration!r}" {setting}>
        <operators>
          <integration_vectors>psi</integration_vectors>
          <operator kind="ip" type="imaginary" {constant}>
            <operator_names>L</operator_names>
            <![CDATA[ L = -0.5*i*({wavenumbers}); ]]>
          </operator>{operators}
          <dependencies>trap</dependencies>
          <![CDATA[
            const real na = mod2(a), nb = mod2(b);
            da_dt = L[a] - i*(V + U*na + Uab*nb)*a{rotating_a};
            db_dt = L[b] - i*(V + U*nb + Uab*na)*b{rotating_b};
          ]]>
        </operators>{generator}
      </integrate>
      <filter><dependencies>generator</dependencies>
        <![CDATA[ printf("\\nTIMED %.9g %.17g\\n", now() - started, g); ]]>
      </filter>
      <filter><dependencies basis="{axes}">psi</dependencies>
        <![CDATA[ fwrite(&a, 16, 1, output); fwrite(&b, 16, 1, output); ]]>
      </filter>
    </sequence>
    <filter><![CDATA[ rewind(input); ]]></filter>
"""
# A part of −ΩLz, in the basis where it is diagonal.
_ROTATION = """
          <operator kind="ex" type="imaginary" constant="yes" basis="{basis}">
            <operator_names>{name}</operator_names>
            <![CDATA[ {name} = i*({rate!r})*{product}; ]]>
          </operator>"""
_GENERATOR = """
        <operators dimensions="">
          <integration_vectors>generator</integration_vectors>
          <dependencies>moment</dependencies>
          <![CDATA[ dg_dt = X; ]]>
        </operators>"""


class Program:
    """Integrates each of `paths` fields once for each trial: (algorithm, steps or tolerance)."""

    def __init__(
        self,
        folder,
        axes,
        trials,
        paths=1,
        generator=True,
        interaction=None,
        cross=CROSS,
        duration=DURATION,
        rotation=0,
    ):
        self.folder, self.shape = (Path(folder), (len(trials), paths, *(points for points, _ in axes.values()), 2))
        names = " ".join(axes)
        parts = [("Lx", "x ky", rotation, "x*ky"), ("Ly", "kx y", -rotation, "y*kx")] * bool(rotation)
        operators = "".join(
            _ROTATION.format(name=name, basis=basis + names[3:], rate=rate, product=product)
            for name, basis, rate, product in parts
        )
        blocks = [
            _TRIAL.format(
                paths=paths,
                axes=names,
                algorithm=algorithm,
                duration=duration,
                setting=f'tolerance="{value!r}"' if algorithm.startswith("A") else f'steps="{value}"',
                constant="" if algorithm.startswith("A") else 'constant="yes"',
                wavenumbers="+".join(f"k{name}*k{name}" for name in axes),
                operators=operators,
                **{f"rotating_{c}": "".join(f" + {name}[{c}]" for name, *_ in parts) for c in "ab"},
                generator=_GENERATOR * generator,
            )
            for algorithm, value in trials
        ]
        script = _PROGRAM.format(
            name="gas",
            interaction=interaction or INTERACTION[len(axes)],
            cross=cross,
            vacuum=float(np.prod([points / (2 * half) for points, half in axes.values()])),
            dimensions="".join(
                f'<dimension name="{name}" lattice="{points}" domain="({-half}, {half})" />'
                for name, (points, half) in axes.items()
            ),
            squared="+".join(f"{name}*{name}" for name in axes),
            axes=names,
            trials="".join(blocks),
        )
        self.build(script)

    def build(self, script):
        self.folder.mkdir(parents=True)
        (self.folder / "gas.xmds").write_text(script)
        built = subprocess.run(["xmds2", "gas.xmds"], cwd=self.folder, capture_output=True, text=True)
        if not (self.folder / "gas").exists():
            raise SystemExit(f"xmds2 failed:\n{built.stdout}{built.stderr}")

    def run(self, fields):
        """For fields (paths, 2, *space): the seconds and generators (trials, paths), and the final fields."""
        np.moveaxis(fields, 1, -1).astype(complex).tofile(self.folder / "start.bin")
        printed = subprocess.run(["./gas"], cwd=self.folder, capture_output=True, text=True, check=True).stdout
        timed = np.array([line.split()[1:] for line in printed.splitlines() if line.startswith("TIMED")], float)
        ends = np.fromfile(self.folder / "end.bin", complex).reshape(self.shape)
        return *timed.T.reshape(2, *self.shape[:2]), np.moveaxis(ends, -1, 2)
