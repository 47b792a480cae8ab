// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// What adapters and the share token may ask of their vault. Values are in the base asset's smallest unit.
interface IVault {
    /// Pays a redemption out of `available()`. Only the share token may call it, and a pause does not stop it.
    function payOut(address to, uint256 amount) external;

    function owner() external view returns (address);

    function baseAsset() external view returns (address);

    /// The share token, or zero.
    function shares() external view returns (address);

    function paused() external view returns (bool);

    function timelock() external view returns (uint32);

    /// Whether the vault may acquire `asset`.
    function isAllowedAsset(address asset) external view returns (bool);

    /// Whether `grossAssets` counts the vault's balance of `asset`. A removed asset is listed until it is written off.
    function isListedAsset(address asset) external view returns (bool);

    /// The adapters whose positions `grossAssets` counts, disabled ones too.
    function integrations() external view returns (address[] memory);

    /// Whether `account` is the owner, or an unexpired delegate with every bit of `permission` for `module`.
    function isPermitted(address account, address module, uint256 permission) external view returns (bool);

    /// Rounds down. Reverts if the asset has no feed, or its price is stale.
    function valueOf(address asset, uint256 amount) external view returns (uint256);

    /// Every listed asset and every position, with reserved payments still in. Reverts on a stale price, and in the
    /// middle of an action. A reservation may yet lapse, so deposits are priced at this and redemptions at once at
    /// this less `reserved()`: then neither side gains by timing one.
    function grossAssets() external view returns (uint256);

    /// The payments that sellers can still collect.
    function reserved() external view returns (uint256);

    /// The balance of the base asset, less `reserved()`.
    function available() external view returns (uint256);
}
