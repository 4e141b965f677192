"""Which theory holds on a network."""

from frsir.errors import ScenarioError
from frsir.model.process import Process


def edge_theory_obstacle(process: Process) -> str:
    """Why the edge theory does not hold, or "" if it does."""
    names = process.compartments
    causes = [
        f"the flow {flow.label!r} leads into {names[flow.target]}, where people can be infected"
        for flow in process.flows
        if flow.target in process.susceptible
    ] + [
        f"people in {names[c]} both infect and can be infected"
        for c in process.susceptible
        if c in process.infectious
    ]
    return f"There is no exact theory on a network when {causes[0]}." if causes else ""


def require_edge_theory(process: Process) -> None:
    if obstacle := edge_theory_obstacle(process):
        raise ScenarioError(
            f"{obstacle} Run an ensemble, whose report shows the well-mixed curve for comparison."
        )


def require_well_mixed(process: Process, what: str) -> None:
    if process.network is not None:
        raise ScenarioError(
            f"frsir has no theory of {what} on a network, and the well-mixed one does not hold "
            "there. Measure it in an ensemble."
        )
