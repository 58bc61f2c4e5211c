"""The orchestrator of a soak, in a process that can be killed: FOLDER, and then a config or --resume."""

import sys
from pathlib import Path

from ranloop.base.errors import InputError, RunError
from ranloop.hw.host import die_with_parent
from ranloop.orchestrator.config.loader import load_config
from ranloop.orchestrator.run import resume_testbed, run_testbed


def main() -> None:
    die_with_parent()
    folder, which = Path(sys.argv[1]), sys.argv[2]
    try:
        if which == "--resume":
            resume_testbed(folder, show_progress=True, invite=False)
        else:
            run_testbed(load_config(Path(which)), folder, show_progress=True, invite=False)
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
