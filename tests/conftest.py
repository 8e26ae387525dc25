import os
import signal
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import spark_ppr
from spark_ppr.cli.main import main
from tests.support import BIN, ROOT, local_spark, shell

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
_SPARK_MARKS = [pytest.mark.spark, pytest.mark.xdist_group("spark")]  # One JVM for all of them.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "jars" in item.fixturenames:
            item.add_marker(pytest.mark.jars)
        for shared in {"installed", "server"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(shared))  # Set up by one worker only.
        if "spark" in item.fixturenames:
            for mark in _SPARK_MARKS:
                item.add_marker(mark)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Skipped, which CI forbids: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    if "SPARK_PPR_DATA" not in os.environ:
        pytest.skip("SPARK_PPR_DATA does not name the folder of real graphs")
    return Path(os.environ["SPARK_PPR_DATA"])


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    import pyspark

    folder = tmp_path_factory.mktemp("spark")
    try:
        flavour = f"spark4_2.13:{metadata.version('graphframes-py')}"
        flavour = "spark3_2.12:0.11.0" if pyspark.__version__.startswith("3") else flavour
        session = local_spark(folder, [f"io.graphframes:graphframes-{flavour}"])
    except (ImportError, RuntimeError):  # The JVM exits if it cannot fetch the packages.
        session = local_spark(folder)
    yield session
    session.stop()


@pytest.fixture(params=["in process", pytest.param("on Spark", marks=_SPARK_MARKS)])
def engine(request):
    """The module with the public functions of each engine."""
    if request.param == "in process":
        return spark_ppr.inprocess
    request.getfixturevalue("spark")
    return spark_ppr


@pytest.fixture
def jars(spark):
    if not spark.conf.get("spark.jars.packages", ""):
        pytest.skip("the JARs of GraphFrames and Delta could not be fetched")


@pytest.fixture
def remote(spark, tmp_path):
    """`tmp_path`, by way of Hadoop's file system API."""
    return f"viewfs://tests/files/{tmp_path.name}"


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """An environment outside the checkout, with a wheel built here."""
    folder = tmp_path_factory.mktemp("installed")
    assert shell(sys.executable, "-m", "build", "--wheel", "-o", folder, ROOT).returncode == 0
    shell(sys.executable, "-m", "venv", folder / "env")
    outcome = shell(folder / "env/bin/pip", "install", *folder.glob("*.whl"))
    assert outcome.returncode == 0, outcome.stderr
    return folder / "env"


@pytest.fixture(scope="session")
def packed(installed):
    archive = installed.parent / "environment.tar.gz"
    packing = shell(BIN / "venv-pack", "-p", installed, "-o", archive, "--compress-level", 0)
    assert packing.returncode == 0, packing.stderr
    return archive


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process. It uses the `spark` fixture's session, if there is one."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(list(map(str, arguments)))
        return Outcome(exit.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A shell's background job ignores SIGINT, and so would the processes that tests start."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
