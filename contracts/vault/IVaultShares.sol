// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IVaultModule} from "./IVaultModule.sol";

/// A vault's share token. It is deployed first, for the address that the vault will have, and the vault names it for
/// good in its constructor; so the powers that it was deployed with are fixed at the vault's creation.
/// It takes a deposit by sending the base asset straight to the vault, and pays a redemption with `IVault.payOut`.
interface IVaultShares is IVaultModule {
    /// Whether anyone has a claim on the vault's funds. While someone has, the owner can withdraw nothing.
    function hasHolders() external view returns (bool);
}
