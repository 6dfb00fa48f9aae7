import fieldfit


def test_version_prints_the_release_and_runs_no_command(command):
    for arguments in (["--version"], ["--version", "estimate", "absent.csv"]):
        assert command(*arguments) == (0, f"fieldfit {fieldfit.__version__}\n", "")
