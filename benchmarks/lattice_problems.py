"""The lattices of the benchmark, each as the `problem` of a spec."""

from pathlib import Path

import numpy as np

H = 0.01
SIGMA = 0.5
RING_SITES = 4000
GRID_SIDE = 512
NODES = 100_000
PEER_STEPS = 200
PEER_RING_PATHS = 100

_NEIGHBOURS = "u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1]"
_TWO_INDICES = {"i": "1..N", "j": "1..N"}


def ring(sites: int) -> dict:
    return {
        "parameters": {"N": sites},
        "indices": {"i": "1..N"},
        "boundary": "periodic",
        "equations": [f"du[i] = (u[i-1] - u[i] + u[i+1] - u[i]^3) dt + {SIGMA} dW[i]"],
        "x0": {"u[i]": 0},
    }


def grid() -> dict:
    return {
        "parameters": {"N": GRID_SIDE},
        "indices": _TWO_INDICES,
        "boundary": "periodic",
        "equations": [f"du[i,j] = ({_NEIGHBOURS} - 3*u[i,j] - u[i,j]^3) dt + {SIGMA} dW[i,j]"],
        "x0": {"u[i,j]": 0},
    }


def stiff_heat() -> dict:
    return {
        "parameters": {"N": 256, "D": 100 / H},
        "indices": _TWO_INDICES,
        "boundary": "zero",
        "equations": [f"du[i,j] = D*({_NEIGHBOURS} - 4*u[i,j]) dt + {SIGMA} dW[i,j]"],
        "x0": {"u[i,j]": 1},
    }


def network(links: int, folder: Path) -> dict:
    """Writes the file of its links into the folder."""
    # The last entry of the matrix is always there, which shows that the nodes count from 1.
    last = NODES**2 - 1
    others = np.random.default_rng(1).choice(last, links - 1, replace=False)
    ends = np.column_stack(np.divmod(np.append(others, last), NODES)) + 1
    file = folder / f"links-{links}.csv"
    np.savetxt(file, ends, fmt="%d", delimiter=",", header="source,target", comments="")
    return {
        "parameters": {"N": NODES, "A[i,j]": {"file": str(file), "directed": True}},
        "indices": _TWO_INDICES,
        "equations": [f"dx[i] = sum(j, A[i,j]*sin(x[j] - x[i])) dt + {SIGMA} dW[i]"],
        "x0": {"x[i]": 0},
    }


def kuramoto(phases: int) -> dict:
    return {"name": "kuramoto", "parameters": {"N": phases}}


def particles(count: int) -> dict:
    force = "(x[j] - x[i])/(1 + (x[j] - x[i])^2)"
    return {
        "parameters": {"N": count},
        "indices": _TWO_INDICES,
        "equations": [f"dx[i] = sum(j, {force})/N dt + {SIGMA} dW[i]"],
        "x0": {"x[i]": "i/N"},
    }
