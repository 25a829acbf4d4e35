"""What tells one build of fieldtw from another: two commits may share a version."""

import hashlib
from pathlib import Path

from .. import __version__


def build_of(package: Path) -> str:
    """The version and a digest of the source, which is the same however it was installed."""
    digest = hashlib.sha256()
    for parts in sorted(path.relative_to(package).parts for path in package.rglob("*.py")):
        # A checkout keeps the models elsewhere, and an editor's spare copies are no modules.
        if parts[0] != "models" and all(part.removesuffix(".py").isidentifier() for part in parts):
            digest.update("/".join(parts).encode() + package.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (build {digest.hexdigest()[:12]})"


BUILD = build_of(Path(__file__).parent.parent)  # on import, since the files may change under a process
