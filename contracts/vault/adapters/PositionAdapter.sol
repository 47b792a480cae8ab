// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IVaultAdapter, Plan} from "../IVaultAdapter.sol";
import {Adapter} from "./Adapter.sol";

/// Puts an asset into a market for a token that stands for it, and takes it out again.
abstract contract PositionAdapter is Adapter {
    using EnumerableSet for EnumerableSet.AddressSet;

    struct Market {
        address asset;
        address token;
        /// The most that a deposit or withdrawal may lose of its amount.
        uint16 maxLossBps;
        /// The most that `principal` may reach. Zero closes the market to deposits.
        uint128 cap;
        /// What went in less what came out. It is counted here, so a market that lies can keep no more than the cap.
        uint256 principal;
    }

    uint256 private constant DEPOSIT = 1;
    uint256 private constant WITHDRAW = 2;
    uint256 private constant MOST_MARKETS = 8;
    /// An honest market rounds against the vault once on the way in, and once more in stating the position's worth.
    uint256 private constant ROUNDING = 2;

    mapping(address id => Market) public marketOf;
    EnumerableSet.AddressSet private _ids;

    error MarketNotAllowed(address id);
    error NotAMarket(address id);
    error OverMarketCap(uint256 amount, uint256 left);
    error MarketLoss(uint256 loss, uint256 most);
    error ListFull(uint256 most);

    function perform(bytes calldata action) external onlyVault returns (uint256) {
        (address id, bool deposits, uint256 amount) = abi.decode(action, (address, bool, uint256));
        Market storage market = marketOf[id];
        (address asset, address token) = (market.asset, market.token);
        uint256 cash = _inVault(asset) + (deposits ? amount : 0);
        uint256 before = cash + _worth(token, _inVault(token) + _inHand(token));
        if (deposits) {
            _deposit(asset, token, amount);
        } else {
            amount = _worth(token, _inHand(token));
            _withdraw(asset, token);
        }
        _handBack(asset);
        _handBack(token);

        uint256 cashAfter = _inVault(asset);
        market.principal = Math.saturatingSub(market.principal + cash, cashAfter);
        uint256 loss = Math.saturatingSub(before, cashAfter + _worth(token, _inVault(token)) + ROUNDING);
        uint256 most = Math.mulDiv(amount, market.maxLossBps, BPS);
        require(loss <= most, MarketLoss(loss, most));
        return VAULT.valueOf(asset, loss);
    }

    /// An amount is in the market's asset. To withdraw everything, give the largest integer.
    function plan(bytes calldata action) external view returns (Plan memory) {
        (address id, bool deposits, uint256 amount) = abi.decode(action, (address, bool, uint256));
        require(_ids.contains(id), MarketNotAllowed(id));
        Market storage market = marketOf[id];
        if (!deposits) amount = amount == type(uint256).max ? _inVault(market.token) : _tokensFor(market.token, amount);
        require(amount > 0, NothingToMove());
        if (!deposits) return Plan(WITHDRAW, market.token, amount, market.asset, 1);
        uint256 left = Math.saturatingSub(market.cap, market.principal);
        require(amount <= left, OverMarketCap(amount, left));
        return Plan(DEPOSIT, market.asset, amount, market.token, 1);
    }

    function isPosition(address token) external view override returns (bool) {
        for (uint256 i = 0; i < _ids.length(); ++i) if (marketOf[_ids.at(i)].token == token) return true;
        return false;
    }

    /// Writing an asset off also writes off the positions in it.
    function positionsValue() external view override returns (uint256 total) {
        for (uint256 i = 0; i < _ids.length(); ++i) {
            Market storage market = marketOf[_ids.at(i)];
            if (VAULT.isListedAsset(market.token) || !VAULT.isListedAsset(market.asset)) continue;
            if (!_isCountedEarlier(market.token)) total += VAULT.valueOf(market.asset, positionOf(_ids.at(i)));
        }
    }

    function markets() external view returns (address[] memory) {
        return _ids.values();
    }

    /// In the market's asset.
    function positionOf(address id) public view returns (uint256) {
        address token = marketOf[id].token;
        uint256 held = _inVault(token);
        return held == 0 ? 0 : _worth(token, held);
    }

    /// A write-off waits like a widening, since it moves the price of a share.
    function _change(bytes calldata change) internal override returns (bool widened) {
        (address id, uint128 cap, uint16 maxLossBps, bool writeOff) = abi.decode(
            change,
            (address, uint128, uint16, bool)
        );
        Market storage market = marketOf[id];
        if (writeOff) {
            require(_ids.remove(id), MarketNotAllowed(id));
            return true;
        }
        require(maxLossBps < BPS, BadPolicy());
        widened = cap > market.cap || maxLossBps > market.maxLossBps;
        (market.cap, market.maxLossBps) = (cap, maxLossBps);
        if (!_ids.add(id)) return widened;
        require(_ids.length() <= MOST_MARKETS, ListFull(MOST_MARKETS));
        (market.asset, market.token) = _describe(id);
        require(market.token != address(0) && market.token != market.asset, NotAMarket(id));
        return true;
    }

    function _deposit(address asset, address token, uint256 amount) internal virtual;

    /// Gives up all of `token` that is in hand.
    function _withdraw(address asset, address token) internal virtual;

    function _describe(address id) internal view virtual returns (address asset, address token);

    function _worth(address token, uint256 tokens) internal view virtual returns (uint256 assets);

    function _tokensFor(address token, uint256 assets) internal view virtual returns (uint256 tokens);

    /// The vault holds the token, so two adapters with the same market, such as an old one and its heir, both see it.
    function _isCountedEarlier(address token) private view returns (bool) {
        address[] memory adapters = VAULT.integrations();
        for (uint256 i = 0; i < adapters.length && adapters[i] != address(this); ++i) {
            if (IVaultAdapter(adapters[i]).isPosition(token)) return true;
        }
        return false;
    }
}
