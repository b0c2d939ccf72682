import { storageError } from '../../../../../filesystems/remote/failures.js'
import { joinPath } from '../../../../base/paths.js'
import type { TableName } from '../catalog.js'
import type { RestClient } from './client.js'
import { type Answer, isSuccess, objectIn, propertiesIn, refusal } from './exchange.js'
import type { Routes } from './routes.js'

/** 409 may also answer the resend of our own request. */
const exists = (answer: Answer): boolean => isSuccess(answer) || answer.status === 409

async function createNamespace(client: RestClient, routes: Routes, levels: readonly string[]): Promise<Answer> {
  const request = { url: routes.namespaces, json: { namespace: levels, properties: {} } }
  const answer = await client.send(request)
  // Some catalogs want the parent first.
  if (levels.length === 1 || ![400, 404].includes(answer.status)) return answer
  return exists(await createNamespace(client, routes, levels.slice(0, -1))) ? client.send(request) : answer
}

async function locationInNamespace(client: RestClient, place: string, routes: Routes, name: string): Promise<string> {
  const remedy = 'Give the namespace a location, or create the table with another tool'
  const answer = await client.send({ url: routes.namespace })
  if (!isSuccess(answer) && answer.status !== 404) throw refusal(place, answer, remedy)
  const { location, locationUri } = propertiesIn(objectIn(answer.body)?.properties)
  const folder = location || locationUri
  if (folder) return joinPath(folder, name)
  const problem = 'the catalog wants a location for the new table, and its namespace has none'
  throw storageError('MISCONFIGURED', place, problem, remedy)
}

export async function createTable(
  client: RestClient,
  place: string,
  routes: Routes,
  { namespace, name }: TableName,
  properties: Readonly<Record<string, string>>,
): Promise<void> {
  const table = {
    name,
    schema: { type: 'struct', 'schema-id': 0, fields: [] },
    'stage-create': false,
    properties: { 'format-version': '2', ...properties },
  }
  const send = (location?: string): Promise<Answer> => client.send({ url: routes.tables, json: { ...table, location } })
  let answer = await send()
  if (answer.status === 404) {
    const made = await createNamespace(client, routes, namespace)
    if (!exists(made)) throw refusal(place, made, 'Create the namespace with another tool')
    answer = await send()
  }
  // Glue chooses no location itself. Other catalogs refuse one that they did not choose.
  if (answer.status === 400 && /location/i.test(answer.detail))
    answer = await send(await locationInNamespace(client, place, routes, name))
  if (!exists(answer))
    throw refusal(place, answer, "Check the table's name and properties, or create it with another tool")
}
