import runpy

import pytest

KERNEL = "from vkpipeline.models.compiled import compiled\n@compiled()\ndef double(x): return 2 * x"


@pytest.mark.parametrize("has_home", [False, True])
def test_a_kernel_runs_where_neither_its_folder_nor_the_users_can_be_written(tmp_path, monkeypatch, has_home):
    # Files in the folders' places stop even root.
    (tmp_path / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("VKPIPELINE_HOME", str(tmp_path))
    if has_home:
        (tmp_path / "vkpipeline.toml").touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    assert runpy.run_path(str(tmp_path / "kernel.py"))["double"](4) == 8
    assert bool(list(tmp_path.glob("cache/numba/*/*.nbi"))) == has_home
