// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IVaultModule} from "./IVaultModule.sol";

/// What one action takes from the vault, and what it must bring back.
struct Plan {
    /// The bits that a delegate must all hold for this adapter. Never zero.
    uint256 permission;
    /// Sent to the adapter before `perform`: a listed asset, or one of the adapter's positions.
    address give;
    uint256 amount;
    /// An allowed asset or one of the adapter's positions, or zero if nothing comes back.
    address get;
    /// The least by which the vault's balance of `get` must grow.
    uint256 atLeast;
}

/// One integration. The vault never approves an adapter or runs its code as its own: it sends the funds of one action,
/// and measures what comes back. Positions are tokens that the vault holds, so an adapter keeps nothing.
interface IVaultAdapter is IVaultModule {
    /// Uses the funds that `plan` asked for, and sends the proceeds and any remainder to the vault.
    /// @return cost The value that left for good, in the base asset. It counts against a delegate's spending limits.
    function perform(bytes calldata action) external returns (uint256 cost);

    /// Reverts if the adapter's policy forbids the action.
    function plan(bytes calldata action) external view returns (Plan memory);

    /// Whether `token` stands for a position of this adapter, open to new deposits or not.
    function isPosition(address token) external view returns (bool);

    /// What the vault's positions are worth in its base asset, leaving out any token that the vault lists as an asset
    /// or that is a position of an adapter earlier in `IVault.integrations`.
    function positionsValue() external view returns (uint256);

    /// The name that commands know it by, such as `swap`.
    function kind() external view returns (string memory);
}
