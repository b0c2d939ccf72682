"""Usage: tables.py copy FORMAT FROM TO | commits FORMAT TO COUNT | files FORMAT TABLE"""
import glob
import json
import os
import sys
import time

import pyarrow as pa

TEXT = ["ts", "dt", "user_id", "type", "country", "city", "url"]
EVENTS = pa.schema([("id", pa.int64()), *[(name, pa.string()) for name in TEXT], ("amount", pa.float64()), ("mobile", pa.bool_())])


def appender(kind, folder, schema, partition=None):
    if kind == "delta":
        from deltalake import DeltaTable, write_deltalake

        table = DeltaTable.create(folder, schema, partition_by=partition)
        return lambda rows: write_deltalake(table, rows, mode="append", partition_by=partition)
    from pyiceberg.catalog.sql import SqlCatalog

    os.makedirs(folder)
    catalog = SqlCatalog("bench", uri=f"sqlite:///{folder}/_catalog.db", warehouse=folder)
    catalog.create_namespace("db")
    table = catalog.create_table("db.t", schema, location=folder, properties={"write.parquet.compression-codec": "snappy"})
    if partition:
        with table.update_spec() as spec:
            spec.add_identity(partition)
    return table.append


def copy(kind, source, folder):
    from pyarrow import json as arrow_json

    options = arrow_json.ParseOptions(explicit_schema=EVENTS)
    rows = pa.concat_tables(arrow_json.read_json(path, parse_options=options) for path in glob.glob(f"{source}/*"))
    appender(kind, folder, EVENTS, "dt")(rows)


def commits(kind, folder, count):
    append = appender(kind, folder, pa.schema([("id", pa.int64())]))
    times = []
    for number in range(int(count)):
        started = time.perf_counter()
        append(pa.table({"id": [number]}))
        times.append((time.perf_counter() - started) * 1000)
    print(json.dumps(times))


def files(kind, folder):
    if kind == "delta":
        from deltalake import DeltaTable

        paths = DeltaTable(folder).file_uris()
    else:
        from pyiceberg.table import StaticTable

        newest = max(glob.glob(f"{folder}/metadata/*.metadata.json"), key=os.path.getmtime)
        paths = [task.file.file_path for task in StaticTable.from_metadata(newest).scan().plan_files()]
    print(json.dumps([path.removeprefix("file://") for path in paths]))


{"copy": copy, "commits": commits, "files": files}[sys.argv[1]](*sys.argv[2:])
