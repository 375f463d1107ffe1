"""Power systems from other tools' formats, as the files of a scenario."""
