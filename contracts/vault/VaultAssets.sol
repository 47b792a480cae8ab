// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IPriceFeed} from "./IPriceFeed.sol";
import {VaultTimelock} from "./VaultTimelock.sol";

/// The tokens that a vault may hold, and their prices. A removed asset is still valued, because a removal is
/// immediate and must not move the price of a share.
abstract contract VaultAssets is VaultTimelock {
    using EnumerableSet for EnumerableSet.AddressSet;

    struct Listing {
        bool allowed;
        address feed;
        /// In seconds. An older price is stale.
        uint32 maxAge;
    }

    uint256 private constant MOST_ASSETS = 16;

    // solhint-disable immutable-vars-naming
    address public immutable baseAsset;
    /// The share token, or zero.
    address public immutable shares;
    // solhint-enable immutable-vars-naming

    mapping(address asset => Listing) public listingOf;
    EnumerableSet.AddressSet internal _assets;

    error AssetNotAllowed(address asset);
    error BaseAssetIsFixed();
    error NotAContract(address account);
    error NoPrice(address asset);
    error StalePrice(address asset);

    constructor(address base, address shareToken) {
        _requireContract(base);
        baseAsset = base;
        shares = shareToken;
        _assets.add(base);
        listingOf[base].allowed = true;
    }

    /// Allows an asset, or changes its feed. With shares it needs one, or a gift of dust would stop all pricing.
    function allowAsset(address asset, address feed, uint32 maxAge) external {
        require(asset != baseAsset, BaseAssetIsFixed());
        _requireContract(asset);
        if (feed != address(0)) _requireContract(feed);
        else require(shares == address(0), NoPrice(asset));
        if (_widen(Topic.Asset, asset)) _list(asset, Listing(true, feed, maxAge));
    }

    function removeAsset(address asset) external {
        require(asset != baseAsset, BaseAssetIsFixed());
        _narrow(Topic.Asset, asset);
        listingOf[asset].allowed = false;
    }

    /// Stops valuing an asset, as when its feed has died.
    function writeOffAsset(address asset) external {
        require(asset != baseAsset, BaseAssetIsFixed());
        if (!_widen(Topic.Asset, asset)) return;
        _assets.remove(asset);
        delete listingOf[asset];
    }

    function assets() external view returns (address[] memory) {
        return _assets.values();
    }

    function isAllowedAsset(address asset) public view returns (bool) {
        return listingOf[asset].allowed;
    }

    function isListedAsset(address asset) public view returns (bool) {
        return _assets.contains(asset);
    }

    function valueOf(address asset, uint256 amount) public view returns (uint256) {
        if (asset == baseAsset || amount == 0) return amount;
        Listing storage listing = listingOf[asset];
        require(listing.feed != address(0), NoPrice(asset));
        (, int256 price, , uint256 updatedAt, ) = IPriceFeed(listing.feed).latestRoundData();
        require(price > 0 && updatedAt + listing.maxAge >= block.timestamp, StalePrice(asset));
        return Math.mulDiv(amount, uint256(price) * _unit(baseAsset), _unit(asset) * _unit(listing.feed));
    }

    function _balance(address token) internal view returns (uint256) {
        return IERC20Metadata(token).balanceOf(address(this));
    }

    function _requireContract(address account) internal view {
        require(account.code.length > 0, NotAContract(account));
    }

    function _list(address asset, Listing memory listing) private {
        _assets.add(asset);
        require(_assets.length() <= MOST_ASSETS, ListFull(MOST_ASSETS));
        listingOf[asset] = listing;
    }

    /// Tokens and feeds state their decimals in the same way.
    function _unit(address source) private view returns (uint256) {
        return 10 ** IERC20Metadata(source).decimals();
    }
}
