"""Prints the field ids of a Parquet, ORC or Avro file as pyarrow or fastavro finds them, each before those inside it."""
import json
import sys

import fastavro
import pyarrow as pa
from pyarrow import orc, parquet


def arrow_ids(fields, key):
    for field in fields:
        yield int(field.metadata[key])
        kind = field.type
        if pa.types.is_map(kind):
            yield from arrow_ids([kind.key_field, kind.item_field], key)
        else:
            yield from arrow_ids([kind.field(index) for index in range(kind.num_fields)], key)


def avro_ids(node):
    if isinstance(node, list):
        for item in node:
            yield from avro_ids(item)
    elif isinstance(node, dict):
        yield from (node[key] for key in ["field-id", "element-id", "key-id", "value-id"] if key in node)
        yield from avro_ids(list(node.values()))


path = sys.argv[1]
if path.endswith(".parquet"):
    ids = arrow_ids(parquet.read_schema(path), b"PARQUET:field_id")
elif path.endswith(".orc"):
    ids = arrow_ids(orc.ORCFile(path).schema, b"iceberg.id")
else:
    with open(path, "rb") as file:
        ids = avro_ids(fastavro.reader(file).writer_schema)
print(json.dumps(list(ids)))
