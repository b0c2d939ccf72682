import { excerpt, StorageError, UsageError } from '../base/errors.js'
import { readAll } from '../io/files.js'
import { asBuffer } from '../records/byte-buffer.js'
import type { EpochUnit } from '../records/event-time.js'
import type { SchemaDefinition } from '../records/schema-text.js'
import { type FormatOptions, formatEntry } from '../registry/formats.js'
import { fileSystemFor, normalizeLocation } from '../registry/locations.js'
import type { ChangePolicy, FileSourceOptions, MetadataColumn } from '../sources/files/options.js'
import { isTableFormat } from '../tables/location.js'
import { catalogFrom } from './catalog-flags.js'
import { type Flags, keyOf, listOf, textOf } from './flags.js'
import { type FormatFlag, INPUT_FORMAT_FLAGS } from './format-flags.js'

/** The options that the flags give each format. With a `format`, a flag for another one is an error. */
export function formatOptionsFrom(
  flags: Flags,
  table: readonly FormatFlag[],
  format: string | undefined,
): Record<string, FormatOptions> {
  const name = format === undefined || isTableFormat(format) ? format : formatEntry(format).name
  const options: Record<string, FormatOptions> = {}
  for (const { flag, formats, option, parse } of table) {
    const given = flags[keyOf(flag)]
    if (given === undefined || (given === false) !== flag.startsWith('--no-')) continue
    if (name !== undefined && !formats.includes(name)) {
      throw new UsageError({
        problem: `${flag.split(' ')[0]} does not apply to ${name}`,
        remedy: `Leave it out; it is for ${formats.join(', ')}`,
      })
    }
    const value = parse && typeof given === 'string' ? parse(given) : given
    for (const applicable of formats) options[applicable] = { ...options[applicable], [option]: value }
  }
  return options
}

export async function readSchemaFile(location: string): Promise<SchemaDefinition> {
  const path = normalizeLocation(location)
  const fileSystem = await fileSystemFor(path)
  const file = await fileSystem.stat(path)
  if (file?.kind !== 'file')
    throw new StorageError({
      code: 'NOT_FOUND',
      path,
      problem: 'there is no such schema file',
      remedy: 'Check the path after --schema',
    })
  const bytes = asBuffer(await readAll(fileSystem, file))
  try {
    // PowerShell saves redirected output as UTF-16.
    return JSON.parse(new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes)) as SchemaDefinition
  } catch (cause) {
    throw new UsageError({
      problem: `${path} is not JSON (${(cause as Error).message})`,
      remedy: 'Start from the output of `millrace schema`',
      cause,
    })
  }
}

function parseMatch(pattern: string): RegExp {
  try {
    return new RegExp(pattern)
  } catch (cause) {
    throw new UsageError({
      problem: `--match ${excerpt(pattern)} is not a regular expression`,
      remedy: 'Put a glob in the source path instead',
      cause,
    })
  }
}

function afterReadFrom(flags: Flags): FileSourceOptions['afterRead'] {
  const archive = textOf(flags, 'archiveDir')
  if ((flags.afterRead === 'archive') === (archive !== undefined))
    return archive === undefined ? (flags.afterRead as 'keep' | 'delete' | undefined) : { archive }
  throw new UsageError({
    problem: '--after-read archive and --archive-dir go together',
    remedy: 'Give both or neither',
  })
}

/** `others` are the command's other locations. */
export async function sourceOptionsFrom(
  paths: readonly string[],
  flags: Flags,
  others: readonly string[] = [],
): Promise<FileSourceOptions<unknown>> {
  const text = (key: string): string | undefined => textOf(flags, key)
  const formatOptions = formatOptionsFrom(flags, INPUT_FORMAT_FLAGS, text('from'))
  const isContinuous = flags.watch === true || paths.includes('-')
  const timeField = text('eventTime') ?? (isContinuous ? text('bucketTime') : undefined)
  return {
    paths,
    format: text('from'),
    formatOptions: { ...formatOptions, text: { ...formatOptions.text, columnar: true } },
    compression: text('inputCompression'),
    schema: flags.schema === undefined ? undefined : await readSchemaFile(text('schema')!),
    columns: listOf(flags, 'columns'),
    where: text('where'),
    at: text('at'),
    catalog: catalogFrom(flags, paths, [...paths, ...others]),
    metadata: listOf(flags, 'metadata') as MetadataColumn[] | undefined,
    filter: flags.match === undefined ? undefined : parseMatch(text('match')!),
    rawFiles: flags.rawFiles === true,
    partitions: flags.partitions !== false,
    defaultPartition: text('defaultPartition'),
    watch: flags.watch === true && { pollEvery: text('pollEvery'), settle: text('settle'), maxAge: text('maxFileAge') },
    onChange: flags.onChange as ChangePolicy | undefined,
    onMissingFile: flags.onMissingFile as 'fail' | 'skip' | undefined,
    afterRead: afterReadFrom(flags),
    eventTime:
      timeField === undefined
        ? undefined
        : {
            field: timeField,
            unit: flags.timeUnit as EpochUnit | undefined,
            lateness: text('lateness'),
            idle: text('idle'),
          },
  }
}
