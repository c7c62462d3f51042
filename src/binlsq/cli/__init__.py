"""The command line: the only part of the package that prints.

`commands` and `options` declare it and import nothing heavy, so that `--help` is quick. Each
command imports the module that does its work when it runs.
"""

import atexit
import gc
import sys
from collections.abc import Sequence

from binlsq.cli.console import Exit, complain, reporting
from binlsq.errors import InputError, MissingExtra
from binlsq.runtime import interrupts

# New objects between garbage collections. Imports make nearly this many that live to the end,
# and scanning them takes a quarter of a small solve's time; more would let garbage pile up.
OBJECTS_PER_COLLECTION = 200_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit with its code."""
    if arguments is None:  # The process is ours.
        gc.set_threshold(OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # Spares the last collection, too.
    try:
        with interrupts.reliable(), reporting():
            from binlsq.cli.commands import app

            app(arguments, prog_name="binlsq")
    except KeyboardInterrupt:
        sys.exit(Exit.INTERRUPTED)
    except (InputError, MissingExtra, OSError) as error:
        complain(str(error))
        sys.exit(Exit.BAD_INPUT)
    except MemoryError:
        complain("there is not enough memory for this problem")
        sys.exit(Exit.BAD_INPUT)
