import shutil
import sys

from tests.support import ROOT, shell


def test_a_changed_helper_in_another_file_reaches_a_cached_kernel(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "spark_ppr", tmp_path / "spark_ppr", ignore=ignored)
    program = (
        "import numpy as np; from spark_ppr.kernels import join;"
        "one = np.ones(1); rows = join.Csr(np.array([0, 1]), np.zeros(1, np.uint32), one);"
        "print(join.dot_rows(rows, np.array([0]), one, 0)[0])"
    )
    assert shell(sys.executable, "-c", program, cwd=tmp_path).stdout == "[1.]\n"
    assert list(tmp_path.glob("spark_ppr/kernels/__pycache__/join.dot_rows*.nbi"))
    helper = tmp_path / "spark_ppr/kernels/summation.py"
    helper.write_text(helper.read_text().replace("term = term + carry", "term = term + carry + 1"))
    assert shell(sys.executable, "-c", program, cwd=tmp_path).stdout == "[2.]\n"
