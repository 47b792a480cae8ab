// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";
import {Tally} from "../adapters/Tally.sol";
import {SharePricing} from "./SharePricing.sol";

/// Which of a holder's shares may move: those that are not frozen, locked up or in the queue of redemptions.
abstract contract ShareHoldings is SharePricing, ReentrancyGuardTransient {
    using Math for uint256;
    using SafeERC20 for IERC20;
    using Tally for Checkpoints.Trace208;

    struct Request {
        uint256 shares;
        uint48 madeAt;
        uint64 ticket;
    }

    /// As in the vault.
    uint256 private constant LONGEST_RESERVATION = 1 hours;

    mapping(address holder => bool) public isFrozen;
    mapping(address holder => Request) public requestOf;
    /// What the queue has paid and the holder has not collected. It is kept here, out of the vault's reach.
    mapping(address holder => uint256) public claimable;
    uint256 public queuedShares;
    /// Each subscription locks only its own shares, so a gift of dust delays nothing else.
    mapping(address holder => Checkpoints.Trace208) internal _subscribed;
    mapping(uint64 ticket => address) private _line;
    uint64 private _head;
    uint64 private _tail;

    event RedemptionRequested(address indexed holder, uint256 indexed shares);
    event RedemptionCancelled(address indexed holder);
    event Claimed(address indexed holder, address indexed receiver, uint256 indexed assets);

    error AccountFrozen(address account);
    error BadReceiver(address account);
    error SharesNotFree(uint256 shares, uint256 free);
    error AlreadyQueued();
    error NothingQueued();
    error NothingToClaim();
    error TooSmall();

    /// The shares stay the holder's, and gain or lose with the rest, until the queue pays them.
    function requestRedemption(uint256 shares) external nonReentrant {
        require(requestOf[msg.sender].shares == 0, AlreadyQueued());
        require(shares > 0, TooSmall());
        _requireFree(msg.sender, shares);
        requestOf[msg.sender] = Request(shares, uint48(block.timestamp), _tail);
        _line[_tail] = msg.sender;
        ++_tail;
        queuedShares += shares;
        emit RedemptionRequested(msg.sender, shares);
    }

    function cancelRedemption() external nonReentrant {
        require(requestOf[msg.sender].shares > 0, NothingQueued());
        _cancel(msg.sender);
    }

    /// Goes through at most `steps` places of the queue in order, as far as notice and cash allow, at one price.
    /// Anyone may call it, so no manager can keep a holder waiting. It sends nothing to holders, so none can block it.
    /// Anyone may also choose the moment, so the price leaves reserved payments in: else a delegate could reserve,
    /// have the queue paid cheaply and let the reservation lapse. A request instead outwaits those made before it.
    function fulfill(uint256 steps) external nonReentrant returns (uint256 paid, uint256 passed) {
        if (queuedShares == 0) return (0, 0);
        Books memory books = _accrue();
        uint256 cash = VAULT.available();
        uint256 wait = Math.max(terms.notice, books.net < books.gross ? LONGEST_RESERVATION : 0);
        for (; passed < steps && _head < _tail; ++passed) {
            address holder = _line[_head];
            if (holder != address(0)) {
                if (block.timestamp < requestOf[holder].madeAt + wait) break;
                paid += _fill(holder, cash - paid, books);
                if (requestOf[holder].shares > 0) break;
            }
            ++_head;
        }
        if (paid > 0) VAULT.payOut(address(this), paid);
    }

    function claim(address receiver) external nonReentrant returns (uint256 assets) {
        require(!isFrozen[msg.sender], AccountFrozen(msg.sender));
        _requireReceiver(receiver);
        assets = claimable[msg.sender];
        require(assets > 0, NothingToClaim());
        delete claimable[msg.sender];
        IERC20(asset()).safeTransfer(receiver, assets);
        emit Claimed(msg.sender, receiver, assets);
    }

    function lockedOf(address holder) public view returns (uint256) {
        return _subscribed[holder].within(terms.lockUp);
    }

    function freeOf(address holder) public view returns (uint256) {
        return isFrozen[holder] ? 0 : balanceOf(holder).saturatingSub(lockedOf(holder) + requestOf[holder].shares);
    }

    function _cancel(address holder) internal {
        Request memory request = requestOf[holder];
        if (request.shares == 0) return;
        queuedShares -= request.shares;
        delete _line[request.ticket];
        delete requestOf[holder];
        emit RedemptionCancelled(holder);
    }

    /// Whoever mints or burns makes its own checks, since fees and powers are exempt from these.
    function _update(address from, address to, uint256 shares) internal override {
        if (from != address(0) && to != address(0)) {
            _requireFree(from, shares);
            _requireReceiver(to);
        }
        super._update(from, to, shares);
    }

    function _forceTransfer(address from, address to, uint256 shares) internal {
        super._update(from, to, shares);
    }

    function _requireFree(address holder, uint256 shares) internal view {
        require(!isFrozen[holder], AccountFrozen(holder));
        require(!isFrozen[msg.sender], AccountFrozen(msg.sender));
        uint256 free = freeOf(holder);
        require(shares <= free, SharesNotFree(shares, free));
    }

    function _requireReceiver(address to) internal view {
        require(!isFrozen[to], AccountFrozen(to));
        require(_canHold(to), BadReceiver(to));
    }

    /// Shares sent to the vault or to this contract could never be redeemed.
    function _canHold(address account) internal view returns (bool) {
        return account != address(0) && account != address(this) && account != address(VAULT);
    }

    function _fill(address holder, uint256 cash, Books memory books) private returns (uint256 assets) {
        uint256 shares = requestOf[holder].shares;
        assets = shares.mulDiv(books.gross, books.supply);
        if (assets > cash) (assets, shares) = (cash, cash.mulDiv(books.supply, books.gross, Math.Rounding.Ceil));
        if (shares == 0) return 0;
        requestOf[holder].shares -= shares;
        queuedShares -= shares;
        claimable[holder] += assets;
        _burn(holder, shares);
        emit Withdraw(msg.sender, holder, holder, assets, shares);
    }
}
