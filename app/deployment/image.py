"""The build context of a deployment's image."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path

_DOCKERFILE = """\
FROM python:3.13-slim
COPY requirements.txt constraints.txt /
RUN pip install --no-cache-dir -r /requirements.txt -c /constraints.txt
COPY ca3nony /opt/ca3nony
RUN python -m compileall -q /opt && useradd --uid 10001 ca3nony && install -d -o ca3nony /data/runs
ENV PYTHONPATH=/opt
USER 10001
WORKDIR /data
STOPSIGNAL SIGINT
ENTRYPOINT ["python", "-m", "ca3nony"]
"""


def context() -> dict[str, bytes]:
    """The files of a Docker build context, by path, with a copy of the code that is running."""
    package = Path(str(resources.files("ca3nony")))
    requirements = [
        requirement
        for requirement in metadata.requires("ca3nony") or ()
        if "extra ==" not in requirement
    ]
    files = {
        "image/Dockerfile": _DOCKERFILE.encode(),
        "image/requirements.txt": "\n".join(requirements).encode(),
        "image/constraints.txt": "".join(sorted(_pins(requirements, set()))).encode(),
    }
    for path in package.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            files[f"image/ca3nony/{path.relative_to(package).as_posix()}"] = path.read_bytes()
    return files


def _pins(requirements: Sequence[str], seen: set[str]) -> Iterator[str]:
    """A `name==version` line for each installed requirement, and for its own requirements."""
    for requirement in requirements:
        name = re.sub(r"[_.]", "-", re.split(r"[^\w.-]", requirement)[0].lower())
        if name not in seen:
            seen.add(name)
            with suppress(metadata.PackageNotFoundError):
                yield f"{name}=={metadata.version(name)}\n"
                yield from _pins(metadata.requires(name) or (), seen)
