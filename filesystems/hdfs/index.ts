import { userInfo } from 'node:os'
import { optionNames, warnOfUnknownOptions } from '../../src/base/usage.js'
import type { FileSystem } from '../../src/contracts/file-system.js'
import { environmentText } from '../remote/environment.js'
import { type RemoteOptions, remoteSettings } from '../remote/options.js'
import { HdfsFileSystem } from './file-system.js'
import { type HdfsAccess, WebHdfs } from './web-hdfs.js'

/** An option that is left out comes from the environment variable named with it. */
export interface HdfsOptions extends RemoteOptions, HdfsAccess {}

function systemUser(): string | undefined {
  try {
    return userInfo().username
  } catch {
    // A container's user may have no name.
    return undefined
  }
}

const OPTION_NAMES = optionNames<HdfsOptions>()('retry partSize maxInFlight user delegationToken')

/** HDFS over its HTTP interface, at `webhdfs://namenode:9870/path` and, with TLS, `swebhdfs://namenode:9871/path`. */
export function hdfsFileSystem(options: HdfsOptions = {}): FileSystem {
  warnOfUnknownOptions('HDFS', options, OPTION_NAMES)
  const settings = remoteSettings(options)
  const user = options.user ?? environmentText('HADOOP_USER_NAME') ?? systemUser()
  const delegationToken = options.delegationToken ?? environmentText('MILLRACE_HDFS_DELEGATION_TOKEN')
  return new HdfsFileSystem(new WebHdfs({ user, delegationToken }, settings.retry), settings)
}
