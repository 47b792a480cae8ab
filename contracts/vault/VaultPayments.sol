// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC1271} from "@openzeppelin/contracts/interfaces/IERC1271.sol";
import {IERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Permit.sol";
import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IAuthorizationState} from "./IAuthorizationState.sol";
import {VaultAccess} from "./VaultAccess.sol";

/// Pays by EIP-3009. The token's question, `isValidSignature`, is read-only and cannot count, so a delegate first
/// reserves each payment. The vault works out the payment's digest itself and vouches for no other, which rules out
/// permits, Permit2 orders, cancellations, other tokens and messages.
///
/// Nobody releases a reservation: what it counts for follows from the clock and from the token's record of its nonce.
abstract contract VaultPayments is VaultAccess, ReentrancyGuardTransient, IERC1271 {
    using Checkpoints for Checkpoints.Trace208;
    using EnumerableSet for EnumerableSet.AddressSet;

    struct Reservation {
        address delegate;
        /// The authorization's `validBefore`, or its delegate's expiry if that is sooner.
        uint48 end;
        /// The count of removals when it was made.
        uint48 removals;
        address payee;
        uint96 amount;
    }

    bytes32 private constant TRANSFER_TYPEHASH =
        keccak256(
            "TransferWithAuthorization(address from,address to,uint256 value,"
            "uint256 validAfter,uint256 validBefore,bytes32 nonce)"
        );
    uint256 private constant LONGEST_RESERVATION = 1 hours;
    uint256 private constant MOST_OPEN = 32;

    /// Kept for ever, so that the token's record of a nonce speaks of one payment alone.
    mapping(bytes32 nonce => Reservation) private _reservations;
    mapping(bytes32 digest => bytes32 nonce) private _nonces;
    /// The reservations that are not yet in `_spending`, by rising `end`.
    mapping(address delegate => bytes32[]) private _open;
    /// The running total of what each delegate has spent, by time.
    mapping(address delegate => Checkpoints.Trace208) private _spending;

    event Reserved(address indexed delegate, address indexed payee, bytes32 indexed nonce, uint256 amount);

    error PayeeNotAllowed(address payee);
    error PaymentsNotPermitted(address delegate);
    error OverPaymentLimit(uint256 amount, uint256 limit);
    error OverPeriodLimit(uint256 amount, uint256 left);
    error InsufficientFunds(uint256 amount, uint256 available);
    error NonceTaken(bytes32 nonce);
    error BadLifetime(uint256 timestamp, uint256 longest);
    error TooManyOpenPayments(uint256 most);
    error ZeroAmount();

    /// Lets the token carry out one `transferWithAuthorization` from the vault, if the caller has also signed it.
    function reserve(
        address payee,
        uint96 amount,
        uint256 validAfter,
        uint48 validBefore,
        bytes32 nonce
    ) external whenNotPaused nonReentrant {
        _requireDelegate(msg.sender);
        require(termsOf[msg.sender].pays, PaymentsNotPermitted(msg.sender));
        require(isAllowedPayee(payee), PayeeNotAllowed(payee));
        require(amount > 0, ZeroAmount());
        require(nonce != 0 && _reservations[nonce].amount == 0, NonceTaken(nonce));
        require(
            validBefore > block.timestamp && validBefore <= block.timestamp + LONGEST_RESERVATION,
            BadLifetime(block.timestamp, LONGEST_RESERVATION)
        );
        _admit(msg.sender, amount);
        _requireAvailable(amount);

        uint48 end = uint48(Math.min(validBefore, termsOf[msg.sender].expiry));
        _reservations[nonce] = Reservation(msg.sender, end, _removals, payee, amount);
        _insert(_open[msg.sender], nonce, end);
        bytes32 transfer = keccak256(
            abi.encode(TRANSFER_TYPEHASH, address(this), payee, amount, validAfter, validBefore, nonce)
        );
        _nonces[MessageHashUtils.toTypedDataHash(IERC20Permit(baseAsset).DOMAIN_SEPARATOR(), transfer)] = nonce;
        emit Reserved(msg.sender, payee, nonce, amount);
    }

    /// A reservation is public, so it also takes the delegate's signature: else anyone could spend it at the seller.
    /// Any caller gets an answer, since a seller asks before the token does, and the digest names the token.
    function isValidSignature(bytes32 digest, bytes calldata signature) external view returns (bytes4) {
        Reservation storage reservation = _reservations[_nonces[digest]];
        // A payment that settled during an action would be mistaken for part of it.
        bool valid = !_reentrancyGuardEntered() &&
            _isLive(reservation) &&
            SignatureChecker.isValidSignatureNowCalldata(reservation.delegate, digest, signature);
        return valid ? IERC1271.isValidSignature.selector : bytes4(0xffffffff);
    }

    /// What a delegate may still spend: its limit, less what it can still pay and what it paid in the last period.
    /// The token does not say when a payment settled, so it is dated at the latest that it can have.
    function allowanceOf(address delegate) public view returns (uint256) {
        Terms storage terms = termsOf[delegate];
        uint48 since = uint48(Math.saturatingSub(block.timestamp, terms.period));
        uint256 spent = _spending[delegate].latest() - _spending[delegate].upperLookup(since);
        bytes32[] storage open = _open[delegate];
        for (uint256 i = 0; i < open.length; ++i) {
            Reservation storage reservation = _reservations[open[i]];
            if (_isUsed(open[i]) ? reservation.end > since : _isLive(reservation)) spent += reservation.amount;
        }
        return Math.saturatingSub(terms.perPeriod, spent);
    }

    function reserved() public view returns (uint256 total) {
        for (uint256 d = 0; d < _delegates.length(); ++d) {
            bytes32[] storage open = _open[_delegates.at(d)];
            for (uint256 i = 0; i < open.length; ++i) {
                Reservation storage reservation = _reservations[open[i]];
                if (_isLive(reservation) && !_isUsed(open[i])) total += reservation.amount;
            }
        }
    }

    function available() public view returns (uint256) {
        return Math.saturatingSub(_balance(baseAsset), reserved());
    }

    /// Counts value that has just left against a delegate's limits.
    function _spend(address delegate, uint256 amount) internal {
        _admit(delegate, amount);
        _record(delegate, block.timestamp, amount);
    }

    function _requireAvailable(uint256 amount) internal view {
        uint256 free = available();
        require(amount <= free, InsufficientFunds(amount, free));
    }

    function _admit(address delegate, uint256 amount) private {
        _sweep(delegate);
        uint256 limit = termsOf[delegate].perPayment;
        uint256 left = allowanceOf(delegate);
        require(amount <= limit, OverPaymentLimit(amount, limit));
        require(amount <= left, OverPeriodLimit(amount, left));
    }

    /// Records the payments that settled, and forgets those that never can. What stays expires later than now, so
    /// the record's dates never go back.
    function _sweep(address delegate) private {
        bytes32[] storage open = _open[delegate];
        uint256 kept = 0;
        for (uint256 i = 0; i < open.length; ++i) {
            bytes32 nonce = open[i];
            Reservation storage reservation = _reservations[nonce];
            if (_isUsed(nonce)) {
                _record(delegate, Math.min(reservation.end, block.timestamp), reservation.amount);
            } else if (_isLive(reservation)) {
                open[kept] = nonce;
                ++kept;
            }
        }
        while (open.length > kept) open.pop();
    }

    /// No amount here is over a limit, which has 128 bits.
    function _record(address delegate, uint256 time, uint256 amount) private {
        _spending[delegate].push(uint48(time), _spending[delegate].latest() + uint208(amount));
    }

    function _insert(bytes32[] storage open, bytes32 nonce, uint48 end) private {
        uint256 i = open.length;
        require(i < MOST_OPEN, TooManyOpenPayments(MOST_OPEN));
        open.push();
        for (; i > 0 && _reservations[open[i - 1]].end > end; --i) open[i] = open[i - 1];
        open[i] = nonce;
    }

    /// Once false, false for good: an allowance that came back must never be spent twice.
    function _isLive(Reservation storage reservation) private view returns (bool) {
        uint48 made = reservation.removals;
        return
            block.timestamp < reservation.end &&
            _lastRemoval[Topic.Pause][address(0)] <= made &&
            _lastRemoval[Topic.Delegate][reservation.delegate] <= made &&
            _lastRemoval[Topic.Payee][reservation.payee] <= made &&
            _lastRemoval[Topic.AnyPayee][address(0)] <= made;
    }

    function _isUsed(bytes32 nonce) private view returns (bool) {
        return IAuthorizationState(baseAsset).authorizationState(address(this), nonce);
    }
}
