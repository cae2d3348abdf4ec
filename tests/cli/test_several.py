import numpy as np


def test_analyze_takes_several_paths(hamlearn, tmp_path):
    (tmp_path / "h.txt").write_text("ZZ 0.5\nIX -0.7\nXI 0.3\n")
    runs = [
        hamlearn(f"simulate h.txt --shots 1e4 --seed {seed} --out run{seed} --json").json for seed in (1, 2)
    ]
    both = hamlearn("analyze run1 run2 --json --out both").json
    assert (both["shots"], both["warnings"]) == (runs[0]["shots"] + runs[1]["shots"], [])
    assert (np.array(both["stds"]) < 0.85 * np.array(runs[0]["stds"])).all()
    np.testing.assert_allclose(both["coeffs"], [0.5, -0.7, 0.3], atol=0.02)
    assert [each["shots"] for each in both["runs"]] == [each["shots"] for each in runs]
    assert (tmp_path / "both" / "coefficients.csv").is_file()
    assert "same shots" in hamlearn("analyze run1 run1").refusal
    assert "nowhere.csv" in hamlearn("analyze run1 nowhere.csv").refusal
