import pytest


def test_a_grid_is_learned(hamlearn):
    result = hamlearn("simulate tfim --lattice 2x2 --shots 1e4 --seed 1 --json").json
    assert {term for term in result["terms"] if "Z" in term} == {"IIZZ", "ZZII", "IZIZ", "ZIZI"}
    assert result["warnings"] == []


def test_a_devices_patch_is_planned_on_its_own_qubits(hamlearn):
    plan = hamlearn("simulate tfim --lattice device --backend fake_lima --shots 1e4 --plan --json").json
    assert {term for term in plan["terms"] if "Z" in term} == {"IIIZZ", "IIZZI", "IZIZI", "ZZIII"}
    assert plan["depth"] > 0 and plan["two_qubit_gates"] % 8 == 0 and plan["analysis_seconds"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lattice device", "--backend"),
        ("--lattice 2x3 --qubits 5", "has 6 qubits"),
        ("--lattice hex", "5x6"),
        ("--lattice 2x2 --backend fake_lima", "best_patch"),
        ("--lattice device --backend fake_lima --qubits 6", "1 to 5"),
    ],
)
def test_a_lattice_that_cannot_be_is_refused(hamlearn, flags, cause):
    assert cause in hamlearn(f"simulate tfim {flags}").refusal
