"""Answers SQL about a file of entries with DuckDB, for the tests and the benchmark.

Usage: ask_duckdb.py FILE (table|file) ROUNDS, with one statement a line on standard input.
The entries are the relation `log`: loaded first with `table`, and read each time with `file`.
For each statement it prints {"seconds": the median, "rows": [{COLUMN: VALUE}]}.
"""

import datetime
import json
import statistics
import sys
import time

import duckdb

COLUMNS = {
    "time": "TIMESTAMP",
    "action": "VARCHAR",
    "actor": "STRUCT(id VARCHAR, email VARCHAR)",
    "resource": "STRUCT(type VARCHAR, id VARCHAR)",
    "host": "VARCHAR",
    "ip": "VARCHAR",
    "user_agent": "VARCHAR",
    "outcome": "VARCHAR",
    "status": "INTEGER",
    "duration_ms": "BIGINT",
    "message": "VARCHAR",
}


def spelled(value):
    """A time as auditty writes it: with no fraction, or with three or six digits of one."""
    assert isinstance(value, datetime.datetime), value
    precision = "microseconds" if value.microsecond % 1000 else "milliseconds" if value.microsecond else "seconds"
    return value.isoformat(timespec=precision) + "Z"


path, mode, rounds = sys.argv[1:]
database = duckdb.connect()
database.execute("SET enable_progress_bar = false")
literal = "'" + path.replace("'", "''") + "'"
relation = {"table": "TABLE", "file": "VIEW"}[mode]
database.execute(
    f"CREATE {relation} log AS SELECT * FROM read_json({literal}, format = 'newline_delimited', columns = {COLUMNS})"
)
for statement in sys.stdin:
    times = []
    for _ in range(int(rounds)):
        started = time.perf_counter()
        rows = database.execute(statement).fetchall()
        times.append(time.perf_counter() - started)
    names = [column[0] for column in database.description]
    rows = [dict(zip(names, row)) for row in rows]
    print(json.dumps({"seconds": statistics.median(times), "rows": rows}, default=spelled), flush=True)
