import pytest

from tests.compiler.sites import Site


@pytest.fixture
def site(tmp_path):
    yield Site(tmp_path)
    for path in [tmp_path, *tmp_path.rglob("*")]:
        path.chmod(0o755)
