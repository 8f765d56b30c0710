"""The Python side of the Snakemake workflow. `docs/workflow.md` describes it from the user's side.

`project` reads the study files, and `plan` and `chains` turn them into jobs. `requests` and `forecast` give a job its
memory and time. Each job runs a function of `steps`, usually in a process that `server` forks. `command_line` is
`ocafem run`, and `session`, `progress`, `failures` and `locks` do what is needed before, during and after the jobs.
`user_config` finds the studies when the workflow is part of a user's own Snakefile.
"""

import time

IMPORT_TIME = time.time()
"""When this process began to import the engine. A source file that is newer may differ from the code in memory."""
