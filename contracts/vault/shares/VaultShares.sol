// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC20, IERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC4626} from "@openzeppelin/contracts/token/ERC20/extensions/ERC4626.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";
import {Module} from "../adapters/Module.sol";
import {Tally} from "../adapters/Tally.sol";
import {IVault} from "../IVault.sol";
import {IVaultShares} from "../IVaultShares.sol";
import {ShareHoldings} from "./ShareHoldings.sol";

/// A vault's ERC-4626 share token. Issuing, burning and forcing a transfer each hand value from one holder to another,
/// so they come from the vault as changes, and wait behind its timelock. Freezing does not wait.
contract VaultShares is ShareHoldings, IVaultShares {
    using Math for uint256;
    using SafeERC20 for IERC20;
    using Tally for Checkpoints.Trace208;

    /// The first word of a change. `Terms` follow `SetTerms`; a holder, a receiver and shares follow the others.
    enum Order {
        Freeze,
        Issue,
        Burn,
        ForceTransfer,
        Unfreeze,
        SetTerms
    }

    uint256 private constant LONGEST_WAIT = 4 * 365 days;
    uint256 private constant MOST_MANAGEMENT_BPS = 1000;
    uint256 private constant MOST_PERFORMANCE_BPS = 5000;

    /// A bit for each of the first four orders.
    // solhint-disable-next-line immutable-vars-naming
    uint8 public immutable powers;

    error SubscriptionsPaused();
    error BelowMinimum(uint256 assets, uint256 minimum);
    error OverCap(uint256 assets, uint256 left);
    error ShortDeposit();
    error NoticeRequired(uint256 notice);
    error NotEnoughCash(uint256 assets, uint256 cash);
    error PowerNotHeld();
    error BadShareTerms();
    error WaitIsFixed();
    error PriceMoved(uint256 got, uint256 atLeast);

    constructor(
        IVault served,
        IERC20 base,
        string memory shareName,
        string memory shareSymbol,
        uint8 heldPowers,
        Terms memory first
    ) ERC20(shareName, shareSymbol) ERC4626(base) Module(served) {
        powers = heldPowers;
        _setTerms(first);
    }

    function collectFees() external nonReentrant {
        if (hasHolders()) _accrue();
    }

    /// `deposit`, with a floor on what it brings.
    function subscribe(uint256 assets, address receiver, uint256 atLeast) external returns (uint256 shares) {
        shares = deposit(assets, receiver);
        require(shares >= atLeast, PriceMoved(shares, atLeast));
    }

    /// `redeem`, with a floor on what it brings.
    function cashOut(uint256 shares, address receiver, uint256 atLeast) external returns (uint256 assets) {
        assets = redeem(shares, receiver, msg.sender);
        require(assets >= atLeast, PriceMoved(assets, atLeast));
    }

    function deposit(uint256 assets, address receiver) public override nonReentrant returns (uint256 shares) {
        Books memory books = _accrue();
        shares = assets.mulDiv(books.supply, books.gross);
        _enter(receiver, assets, shares, books);
    }

    function mint(uint256 shares, address receiver) public override nonReentrant returns (uint256 assets) {
        Books memory books = _accrue();
        assets = shares.mulDiv(books.gross, books.supply, Math.Rounding.Ceil);
        _enter(receiver, assets, shares, books);
    }

    function withdraw(
        uint256 assets,
        address to,
        address holder
    ) public override nonReentrant returns (uint256 shares) {
        Books memory books = _accrue();
        shares = assets.mulDiv(books.supply, books.net, Math.Rounding.Ceil);
        _leave(holder, to, assets, shares, books);
    }

    function redeem(uint256 shares, address to, address holder) public override nonReentrant returns (uint256 assets) {
        Books memory books = _accrue();
        assets = shares.mulDiv(books.net, books.supply);
        _leave(holder, to, assets, shares, books);
    }

    function hasHolders() public view returns (bool) {
        return totalSupply() > 0;
    }

    function maxDeposit(address receiver) public view override returns (uint256) {
        if (isFrozen[receiver] || !_canHold(receiver) || VAULT.paused() || !_isPriced()) return 0;
        uint256 room = _room(_books());
        return room < terms.minimum ? 0 : room;
    }

    function maxMint(address receiver) public view override returns (uint256) {
        uint256 assets = maxDeposit(receiver);
        return assets == 0 ? 0 : previewDeposit(assets);
    }

    function maxRedeem(address holder) public view override returns (uint256) {
        if (terms.notice > 0 || !_isPriced()) return 0;
        Books memory books = _books();
        return Math.min(freeOf(holder), _cash(books).mulDiv(books.supply, books.net, Math.Rounding.Ceil));
    }

    function maxWithdraw(address holder) public view override returns (uint256) {
        uint256 shares = maxRedeem(holder);
        return shares == 0 ? 0 : previewRedeem(shares);
    }

    function _transferIn(address from, uint256 assets) internal override {
        IERC20 base = IERC20(asset());
        uint256 before = base.balanceOf(address(VAULT));
        base.safeTransferFrom(from, address(VAULT), assets);
        require(base.balanceOf(address(VAULT)) >= before + assets, ShortDeposit());
    }

    function _transferOut(address to, uint256 assets) internal override {
        VAULT.payOut(to, assets);
    }

    function _change(bytes calldata change) internal override nonReentrant returns (bool widened) {
        Order order = abi.decode(change, (Order));
        if (order == Order.SetTerms) return _changeTerms(abi.decode(change[32:], (Terms)));
        (address holder, address to, uint256 shares) = abi.decode(change[32:], (address, address, uint256));
        require(powers & (1 << uint8(order == Order.Unfreeze ? Order.Freeze : order)) != 0, PowerNotHeld());
        if (order == Order.Freeze || order == Order.Unfreeze) {
            isFrozen[holder] = order == Order.Freeze;
        } else if (order == Order.ForceTransfer) {
            require(holder != address(0), ERC20InvalidSender(holder));
            _requireReceiver(to);
            _forceTransfer(holder, to, shares);
        } else {
            Books memory books = _accrue();
            if (order == Order.Issue) {
                _requireReceiver(to);
                _mint(to, shares);
            } else {
                _burn(holder, shares);
            }
            _rebaseMark(books);
        }
        if (isFrozen[holder] || requestOf[holder].shares > balanceOf(holder)) _cancel(holder);
        return order != Order.Freeze;
    }

    /// Holders came in on the promise of a way out, so it cannot be made slower while there are any.
    function _changeTerms(Terms memory next) private returns (bool widened) {
        Terms memory old = terms;
        if (hasHolders()) {
            require(next.lockUp <= old.lockUp && next.notice <= old.notice, WaitIsFixed());
            bool sameRates = next.managementBps == old.managementBps && next.performanceBps == old.performanceBps;
            if (!sameRates || next.feeTo != old.feeTo) _accrue();
        }
        _setTerms(next);
        return
            next.lockUp != old.lockUp ||
            next.notice != old.notice ||
            next.managementBps > old.managementBps ||
            next.performanceBps > old.performanceBps ||
            next.feeTo != old.feeTo ||
            next.cap > old.cap ||
            next.minimum < old.minimum;
    }

    function _setTerms(Terms memory next) private {
        require(next.lockUp <= LONGEST_WAIT && next.notice <= LONGEST_WAIT && _canHold(next.feeTo), BadShareTerms());
        require(next.managementBps <= MOST_MANAGEMENT_BPS, BadShareTerms());
        require(next.performanceBps <= MOST_PERFORMANCE_BPS, BadShareTerms());
        terms = next;
    }

    function _enter(address receiver, uint256 assets, uint256 shares, Books memory books) private {
        require(!VAULT.paused(), SubscriptionsPaused());
        require(!isFrozen[msg.sender], AccountFrozen(msg.sender));
        _requireReceiver(receiver);
        require(shares > 0, TooSmall());
        require(assets >= terms.minimum, BelowMinimum(assets, terms.minimum));
        require(assets <= _room(books), OverCap(assets, _room(books)));
        if (terms.lockUp > 0) _subscribed[receiver].add(shares);
        _deposit(msg.sender, receiver, assets, shares);
    }

    function _leave(address holder, address to, uint256 assets, uint256 shares, Books memory books) private {
        require(terms.notice == 0, NoticeRequired(terms.notice));
        _requireFree(holder, shares);
        _requireReceiver(to);
        require(shares > 0, TooSmall());
        uint256 cash = _cash(books);
        require(assets <= cash, NotEnoughCash(assets, cash));
        _withdraw(msg.sender, to, holder, assets, shares);
    }

    function _room(Books memory books) private view returns (uint256) {
        return uint256(terms.cap).saturatingSub(books.gross - 1);
    }

    /// What is left for a redemption at once, after those who wait in the queue.
    function _cash(Books memory books) private view returns (uint256) {
        return VAULT.available().saturatingSub(queuedShares.mulDiv(books.gross, books.supply));
    }
}
