"""Counts the matches of Sigma rules in a log with pySigma and SQLite, for the tests and the benchmark.

Usage: ask_pysigma.py RULES FORMAT LOG, where RULES is a folder and FORMAT one of SOURCES.
It prints {ID: matches} for the rules of that format, with null for a rule that pySigma refuses.
"""

import json
import pathlib
import re
import sqlite3
import sys
from collections.abc import Iterator
from typing import Any

import yaml
from sigma.backends.sqlite import sqliteBackend
from sigma.exceptions import SigmaError
from sigma.processing.pipeline import ProcessingItem, ProcessingPipeline
from sigma.processing.transformations import FieldMappingTransformation
from sigma.rule import SigmaRule

Event = dict[str, Any]

# For each format, the table that each (product, service or category) is asked of.
SOURCES: dict[str, dict[tuple[str, str | None], str]] = {
    "cloudtrail": {("aws", "cloudtrail"): "records"},
    "kubernetes": {("kubernetes", "audit"): "records"},
    "github": {("github", "audit"): "records"},
    "okta": {("okta", "okta"): "records"},
    "auditd": {("linux", "auditd"): "records", ("linux", "process_creation"): "processes"},
    "syslog": {("linux", "process_creation"): "processes", ("linux", "sshd"): "sshd", ("linux", "cron"): "cron"}
    | {("linux", service): "records" for service in (None, "syslog", "auth")},
}
TEXT = "whole_text"
AUDIT_FIELD = re.compile(r"""([\w-]+)=("[^"]*"|[^\s'\x1d]+)""")
AUDIT_TEXT = re.compile(r"name|cwd|exe|comm|cmd|key|proctitle")


def value_at(record: Any, path: list[str]) -> Any:
    for key in path:
        if isinstance(record, list):
            record = record[0] if record else None
        record = record.get(key) if isinstance(record, dict) else None
    if isinstance(record, (dict, list, bool)):
        return json.dumps(record, separators=(",", ":"), ensure_ascii=False)
    return record


def json_events(lines: list[str], fields: list[str]) -> Iterator[tuple[str, int, Event]]:
    paths = {field: field.split(".") for field in fields}
    for number, line in enumerate(lines):
        record = json.loads(line)
        yield "records", number, {field: value_at(record, path) for field, path in paths.items()} | {TEXT: line}


def audit_events(lines: list[str]) -> Iterator[tuple[str, int, Event]]:
    by_stamp: dict[str, dict[str, Event]] = {}
    for line in lines:
        stamp = line.split("audit(")[1].split(")")[0]
        record: Event = {TEXT: line}
        for key, value in AUDIT_FIELD.findall(line):
            is_text = AUDIT_TEXT.fullmatch(key) or (record.get("type") == "EXECVE" and re.fullmatch(r"a\d+", key))
            if is_text and re.fullmatch(r"([0-9A-F]{2})+", value):
                value = bytes.fromhex(value).decode(errors="replace")
            record[key] = value.strip('"')
        by_stamp.setdefault(stamp, {})[record["type"]] = record
        yield "records", hash(stamp), record
    for stamp, records in by_stamp.items():
        if "EXECVE" in records:
            call = records.get("SYSCALL", {})
            arguments = [value for key, value in records["EXECVE"].items() if re.fullmatch(r"a\d+", key)]
            process = {"Image": call.get("exe"), "CommandLine": " ".join(arguments), "User": call.get("UID")}
            yield "processes", hash(stamp), process | {"CurrentDirectory": records.get("CWD", {}).get("cwd")}


def syslog_events(lines: list[str]) -> Iterator[tuple[str, int, Event]]:
    for number, line in enumerate(lines):
        yield "records", number, {TEXT: line}
        for program in ("sshd", "cron"):
            if f" {program}[" in line.lower():
                yield program, number, {TEXT: line}
        if sudo := re.search(r"PWD=(.*) ; USER=(\S+) ; COMMAND=((\S+).*)", line):
            yield "processes", number, dict(zip(["CurrentDirectory", "User", "CommandLine", "Image"], sudo.groups()))


def statements(folder: str, tables: dict[tuple[str, str | None], str]) -> Iterator[tuple[str, str | None]]:
    keywords = ProcessingItem(FieldMappingTransformation({None: TEXT}))
    backend = sqliteBackend(ProcessingPipeline([keywords]), collate_nocase=True)
    for path in sorted(pathlib.Path(folder).rglob("*.yml")):
        for document in yaml.load_all(path.read_text(), yaml.CSafeLoader):
            source = document["logsource"]
            table = tables.get((source.get("product"), source.get("service") or source.get("category")))
            if table is None:
                continue
            try:
                selects = backend.convert_rule(SigmaRule.from_dict(document))
            except SigmaError:
                yield document["id"], None
                continue
            condition = " OR ".join(f"({select.split(' WHERE ', 1)[1]})" for select in selects)
            yield document["id"], f"SELECT count(DISTINCT entry) FROM {table} WHERE {condition}"


def main(folder: str, log_format: str, log: str) -> None:
    tables = set(SOURCES[log_format].values())
    asked = dict(statements(folder, SOURCES[log_format]))
    database = sqlite3.connect(":memory:")
    database.create_function("regexp", 2, lambda source, it: it is not None and bool(re.search(source, str(it))))
    for table in tables:
        database.execute(f"CREATE TABLE {table} (entry)")
    # SQLite names each column that a statement lacks. With this affinity, 7 equals '7'.
    fields: list[str] = []
    for statement in filter(None, asked.values()):
        while True:
            try:
                database.execute(statement)
                break
            except sqlite3.OperationalError as error:
                fields.append(str(error).split("no such column: ")[1])
                for table in tables:
                    database.execute(f"ALTER TABLE {table} ADD COLUMN `{fields[-1]}` NUMERIC")
    lines = [line for line in pathlib.Path(log).read_text().split("\n") if line]
    readers = {"auditd": audit_events, "syslog": syslog_events}
    events = readers[log_format](lines) if log_format in readers else json_events(lines, fields)
    for table, entry, event in events:
        database.execute(f"INSERT INTO {table} VALUES (?{',?' * len(fields)})", [entry, *map(event.get, fields)])
    print(json.dumps({rule: it and database.execute(it).fetchone()[0] for rule, it in asked.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
