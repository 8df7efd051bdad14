"""`benches/hardware.sh`, away from the checkout and on small grids."""

import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY


@pytest.fixture
def hardware(tmp_path):
    """Runs the script beside a binary; returns the table's rows and standard error."""
    script = shutil.copy(Path(__file__).parents[1] / "benches/hardware.sh", tmp_path)
    (tmp_path / "spinodal").symlink_to(BINARY)

    def call(*arguments, status):
        command = [script, "--binary", "./spinodal", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stdout + done.stderr
        assert status == 2 or (tmp_path / "hardware.md").read_text() == done.stdout
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in done.stdout.splitlines()]
        assert all(len(row) == 6 for row in rows)
        return rows, done.stderr

    return call


def test_the_table_has_the_card_each_kernel_and_each_check(hardware):
    rows = hardware("--cells", "16 20000", "--papers", "yang-fast", "--seconds", "1500", status=0)[0]
    results = {row[0]: row[1] for row in rows}
    assert results["Card"] and "Vulkan" in results["Driver"]
    assert results["20000^3 f32"] == results["20000^3 mixed"] == "does not fit this card"
    assert results["Agreement with the CPU, and tuning"].startswith("All 29 checks pass")
    assert results["`verify yang-fast`"].startswith("All 8 checks pass")

    # The copy, then `sbdf1`, `strang`, `euler`, a controlled step, a stage and a V-cycle, each followed by its kernels.
    single = [8, 40, 8, 8, 16, 8, 24, 8, 8, 8, 20, 8, 12, 56, 8, 8, 32, 8, 40, 16, 24, 84, 84]
    moved = {"16^3 f32": single, "16^3 mixed": [8, 24, 4, 4, 12, 4]}
    for case, expected in moved.items():
        copy, *timed = timings = [row for row in rows if row[0] == case]
        assert [int(row[3]) for row in timings] == expected and copy[1] == "copy"
        for _, _, milliseconds, moves, speed, share in timed:
            assert float(speed) == pytest.approx(int(moves) * 16**3 / float(milliseconds) / 1e6, rel=0.02)
            assert float(share.rstrip("%")) == pytest.approx(100 * float(speed) / float(copy[4]), rel=0.02, abs=1)


def test_what_runs_out_of_time_is_no_pass(hardware):
    rows = hardware("--cells", "16", "--seconds", "1", status=1)[0]
    assert rows[-1][0] == "`verify`" and rows[-1][1].startswith("STOPPED")


def test_a_wrong_call_is_refused(hardware):
    for arguments, cause in [
        (["--device", "nonesuch"], "no device `nonesuch`"),
        (["--binary", "absent"], "cannot run `absent`"),
        (["--cells", "256,512"], "whole numbers"),
        (["--sells"], "no option"),
    ]:
        assert cause in hardware(*arguments, status=2)[1]
