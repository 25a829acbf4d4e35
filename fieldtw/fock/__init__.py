"""The Schrödinger and Lindblad equations in Fock space: exact answers for systems that are small enough."""
