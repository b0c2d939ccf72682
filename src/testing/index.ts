export type { ContractCheck, StoreFactory, TestStore } from './contracts/check.js'
export { fileSystemContract } from './contracts/file-system-contract.js'
export { type FormatContractOptions, formatContract } from './contracts/format-contract.js'
export { recoverableWriterContract, type WriterContractOptions } from './contracts/writer-contract.js'
export { type FaultyFileSystem, type InjectionOptions, injectFaults } from './faults/inject-faults.js'
export type { Fault, Operation, ScriptedFault } from './faults/plan.js'
export { type PowerLossMachine, powerLossMachine } from './faults/power-loss.js'
export type { RuntimeContext, SimulatedRuntime } from './simulator/copy/job.js'
export type { SimulatedFormat, SimulatedRecord } from './simulator/formats.js'
export type { Scenario } from './simulator/scenario.js'
export {
  SimulationFailure,
  type SimulationOptions,
  type SimulationReport,
  simulate,
  simulateExhaustively,
} from './simulator/simulate.js'
