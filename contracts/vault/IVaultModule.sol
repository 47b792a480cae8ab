// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// A contract that serves one vault and takes its policy from it. Every function that changes it must refuse any
/// caller but that vault.
interface IVaultModule {
    /// Any change of policy. The vault calls it only once the timelock has passed.
    function configure(bytes calldata change) external;

    /// A change that the vault passes on at once. It must revert unless the change only takes access away.
    function restrict(bytes calldata change) external;

    function vault() external view returns (address);
}
