import type { InputFile } from '../../src/contracts/file-system.js'
import type { StoredField } from '../../src/contracts/format.js'
import type { Row } from '../../src/records/schema.js'
import { locate } from '../binary/damage.js'
import type { Shape } from '../schemas/avro-shape.js'
import { Container } from './container.js'
import { RowDecoder } from './row-decoder.js'

function childrenOf({ form, avro, children }: Shape): StoredField[] {
  const field = (name: string, id: unknown, shape?: Shape): StoredField => ({
    name,
    id: typeof id === 'number' ? id : undefined,
    children: shape ? childrenOf(shape) : [],
  })
  const { attributes } = avro
  if (form === 'optional' || form === 'pairs') return children.flatMap(childrenOf)
  if (form === 'array') return [field('element', attributes['element-id'], children[0])]
  if (form === 'map') return [field('key', attributes['key-id']), field('value', attributes['value-id'], children[0])]
  if (form !== 'record' || avro.kind !== 'record') return []
  const described = attributes.fields as readonly Row[]
  return avro.fields.map(({ column }, index) => field(column, described[index]!['field-id'], children[index]))
}

export async function readAvroFieldIds(file: InputFile): Promise<readonly StoredField[]> {
  try {
    return childrenOf((await RowDecoder.open(await new Container(file).readHeader())).writerShape)
  } catch (error) {
    throw locate(error, file.path, undefined)
  }
}
