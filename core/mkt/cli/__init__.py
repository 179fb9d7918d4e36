"""The `mkt` command line: its entry point, exit codes and error messages."""

import io
import logging
import os
import sys

from mkt.errors import MktError, NoScheduleError

BAD_INPUT, NO_SCHEDULE, INTERRUPTED = 2, 3, 130


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up on each call, because the progress display replaces it.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    """Run a command, and turn its errors into messages and exit codes."""
    # Sparse solves call BLAS on tiny blocks, for which extra threads only add overhead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from mkt.cli.commands import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output may have a code page that cannot encode a bus or resource name.
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("mkt"), _WarningHandler()
    logger.addHandler(handler)
    try:
        app(prog_name="mkt")
    except MktError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(NO_SCHEDULE if isinstance(error, NoScheduleError) else BAD_INPUT)
    except OSError as error:
        print(f"Error: {error.filename or 'a file'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("Error: there is not enough memory. Shorten the horizon, or use mkt simulate.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            sys.stdout.flush()
            print("Interrupted.", file=sys.stderr, flush=True)
            # The solver's thread may be in a phase that cannot be cancelled, and would crash an orderly exit.
            os._exit(INTERRUPTED)
        raise
    finally:
        logger.removeHandler(handler)
