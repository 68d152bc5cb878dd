import pytest

from vkpipeline.sources.files.tabular import read_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """`read_table` of some text or bytes."""
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, *columns, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, **options)

    return read
