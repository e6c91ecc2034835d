from job_folder import cli, write_graph, write_record  # noqa: F401 (fixtures)
