"""Usage: engines.py SETTINGS. Answers each line of JSON on stdin with one on stdout. Engines start when first used."""
import datetime
import decimal
import functools
import glob
import importlib.util
import json
import math
import os
import sys
import uuid

settings = json.loads(sys.argv[1])
# Engines print to stdout too.
answers = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)


def plain(value):
    """A value as JSON that is the same whichever engine has read it."""
    if hasattr(value, "asDict"):
        value = value.asDict()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, int) and abs(value) >= 2**53 or isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(timespec="microseconds")
    if isinstance(value, datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.hex() if isinstance(value, (bytes, bytearray)) else value


@functools.cache
def spark():
    from pyspark.sql import SparkSession

    folder = settings["folder"]
    config = {
        "spark.driver.extraClassPath": settings["jars"],
        "spark.driver.extraJavaOptions": f"-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m -Djava.io.tmpdir={folder}",
        "spark.driver.memory": "2g",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension,org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.session.timeZone": "UTC",
        "spark.databricks.delta.retentionDurationCheck.enabled": "false",
        # The tables are tiny, so planning and tasks are all the cost.
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.codegen.cache.maxEntries": "2000",
        "spark.sql.artifact.isolation.enabled": "false",
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.maxPlanStringLength": "100",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.sql.shuffle.partitions": "1",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": "1",
    }
    catalogs = {
        "iceberg": {"type": "hadoop", "warehouse": f"{folder}/iceberg"},
        "rest": {"type": "rest", "uri": settings["catalog"], "io-impl": "org.apache.iceberg.hadoop.HadoopFileIO"},
    }
    for name, options in catalogs.items():
        config[f"spark.sql.catalog.{name}"] = "org.apache.iceberg.spark.SparkCatalog"
        for key, value in {**options, "cache-enabled": "false"}.items():
            config[f"spark.sql.catalog.{name}.{key}"] = value
    return SparkSession.builder.master("local[1]").config(map=config).getOrCreate()


@functools.cache
def duck():
    import duckdb

    db = duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False})
    for name in ["avro", "httpfs", "iceberg", "delta"]:
        package = importlib.util.find_spec(f"duckdb_extension_{name}").submodule_search_locations[0]
        db.execute(f"load '{glob.glob(f'{package}/**/*.duckdb_extension', recursive=True)[0]}'")
    db.execute("set TimeZone = 'UTC'")
    if "catalog" in settings:
        db.execute(f"attach '' as rest (type iceberg, endpoint '{settings['catalog']}', authorization_type 'none')")
    if "aws" in settings:
        place = f"endpoint '{settings['aws'].removeprefix('http://')}', use_ssl false, url_style 'path', region 'us-east-1'"
        db.execute(f"create secret (type s3, key_id 'test', secret 'test', {place})")
    return db


def aws_properties():
    values = {"endpoint": settings.get("aws"), "region": "us-east-1", "access-key-id": "test", "secret-access-key": "test"}
    return {f"{service}.{key}": value for service in ["s3", "glue"] for key, value in values.items() if "aws" in settings}


@functools.cache
def catalog_of(url):
    from pyiceberg.catalog import load_catalog

    return load_catalog("test", **({"type": "glue"} if url == "glue" else {"type": "rest", "uri": url}), **aws_properties())


def iceberg_table(table):
    from pyiceberg.table import StaticTable

    if "catalog" in table:
        return catalog_of(table["catalog"]).load_table(table["name"])
    return StaticTable.from_metadata(table["path"], aws_properties())


def delta_options():
    keys = {"access_key_id": "test", "secret_access_key": "test", "region": "us-east-1", "allow_http": "true"}
    return {**keys, "endpoint": settings["aws"]} if "aws" in settings else None


def delta_table(table):
    from deltalake import DeltaTable

    return DeltaTable(table["path"], storage_options=delta_options())


def rows_of(arrow):
    return arrow.to_pylist(maps_as_pydicts="strict")


def read_with_spark(table, select, where):
    return spark().sql(f"select {select} from {table['sql']} where {where}").collect()


def read_with_duckdb(table, select, where):
    source = table["sql"] if "catalog" in table else f"{table['format']}_scan('{table['path']}')"
    return rows_of(duck().execute(f"select {select} from {source} where {where}").to_arrow_table())


def read_with_delta_rs(table, select, where):
    import pyarrow
    from deltalake import QueryBuilder

    query = QueryBuilder().register("t", delta_table(table))
    return rows_of(pyarrow.table(query.execute(f"select {select} from t where {where}").read_all()))


def read_with_pyiceberg(table, select, where):
    scanned = iceberg_table(table).scan(row_filter=where).to_arrow()
    return rows_of(scanned if select == "*" else duck().from_arrow(scanned).query("t", f"select {select} from t").to_arrow_table())


READERS = {"spark": read_with_spark, "duckdb": read_with_duckdb, "delta-rs": read_with_delta_rs, "pyiceberg": read_with_pyiceberg}


def read(engine, table, select="*", where="true"):
    return READERS[engine](table, select, where)


def sql(engine, text):
    return spark().sql(text).collect() if engine == "spark" else rows_of(duck().execute(text).to_arrow_table())


def python(table, code):
    """Runs statements with the table as `t`, which is a function that loads it. They may set `result`."""
    import deltalake
    import pyarrow

    load = delta_table if table["format"] == "delta" else iceberg_table
    names = {"t": lambda: load(table), "table": table, "pa": pyarrow, "deltalake": deltalake, "catalog_of": catalog_of}
    exec(code, names)
    return names.get("result")


def append(table, rows):
    import deltalake
    import pyarrow

    if table["format"] == "iceberg":
        loaded = iceberg_table(table)
        return loaded.append(pyarrow.Table.from_pylist(rows, loaded.schema().as_arrow()))
    loaded = delta_table(table)
    deltalake.write_deltalake(loaded, pyarrow.Table.from_pylist(rows, pyarrow.schema(loaded.schema().to_arrow())), mode="append")


for line in sys.stdin:
    request = json.loads(line)
    try:
        answer = {"result": plain({"read": read, "sql": sql, "python": python, "append": append}[request.pop("call")](**request))}
    # A panic in Rust is no Exception.
    except BaseException as error:
        answer = {"error": f"{type(error).__name__}: {error}"[:1200]}
    print(json.dumps(answer), file=answers, flush=True)
