"""Where a record's shots came from, as its protocol notes under the key `SOURCE`. Older records lack it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .findings import Finding
from .process import Process

SOURCE = "source"
SIMULATOR, QPU = "simulator", "qpu"
ELSEWHERE = "elsewhere"
"""The user has run the plan's circuits, and has brought their counts."""

_SYMPTOMS = {"misfit", "beyond_bound", "dead_readout", "wrong_gate", "faster_than_learned"}


def ran_elsewhere(protocol: Mapping[str, Any]) -> bool:
    return protocol.get(SOURCE) == ELSEWHERE


def handover_findings(found: Sequence[Finding], process: Process) -> Iterator[Finding]:
    """Yield what only holds for counts that the user has brought."""
    codes = {finding.code for finding in found}
    if codes & _SYMPTOMS and "table_convention" not in codes:
        yield Finding(
            "counts_order",
            "The counts that were given for the plan do not fit its circuits. They may be in the wrong "
            "order. The i-th set of counts must belong to circuit i of the plan, and bit 0 is the "
            "rightmost character of an outcome.",
        )
    # For an exact simulator, Trotter steps are so fine that the process counts as continuous.
    if process.gates is None and process.kind in ("continuous", "product") and not process.in_real_time:
        yield Finding(
            "check_skipped",
            "The analysis did not allow for gate noise, since the plan was made for exact gates. For a "
            "device, plan with no sampler, or with that device's backend.",
            warning=False,
        )
    if process.in_real_time:
        yield Finding(
            "check_skipped",
            "The analysis does not know when each circuit ran, so it can miss a drift of the device. Run the "
            "circuits in a random order, or in several passes.",
            warning=False,
        )
