// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {AccessCondition} from "./AccessCondition.sol";
import {AgreementStore} from "./AgreementStore.sol";
import {Condition} from "./Condition.sol";
import {ConditionState, ConditionStore, conditionIdOf} from "./ConditionStore.sol";
import {Custody} from "./Custody.sol";
import {LockPaymentCondition} from "./LockPaymentCondition.sol";
import {Payment, hashPayment} from "./Payment.sol";

/// @title Holds a payment until another condition decides who gets it
/// @notice The usual sale is three calls: the buyer's `purchase` (after approving this contract, for an ERC-20), the
/// provider's `AccessCondition.fulfill`, and anyone's `settle`. The escrow condition ends Fulfilled when the seller is
/// paid and Aborted when the buyer is refunded. A condition moves only once, so it is never both.
contract EscrowCondition is Condition, Custody {
    /// @param token An ERC-20, or zero for the native coin.
    /// @param timeOut How many blocks the provider has to grant access. Not zero.
    struct Terms {
        bytes32 documentId;
        address token;
        uint256 amount;
        address seller;
        uint64 timeOut;
    }

    /// @param deadline The last block in which access can be granted.
    /// @param escrow Unfulfilled while the money is held, Fulfilled once paid, and Aborted once refunded.
    struct Purchase {
        bytes32 documentId;
        uint256 amount;
        uint256 deadline;
        address buyer;
        address seller;
        address token;
        ConditionState access;
        ConditionState escrow;
    }

    AgreementStore public immutable AGREEMENT_STORE;
    AccessCondition public immutable ACCESS_CONDITION;
    LockPaymentCondition public immutable LOCK_PAYMENT_CONDITION;

    mapping(bytes32 agreementId => Payment) private _payments;

    /// @notice A buyer made the usual agreement, and its payment is locked.
    event Purchased(
        bytes32 indexed agreementId,
        bytes32 indexed documentId,
        address indexed seller,
        address buyer,
        address token,
        uint256 amount,
        uint256 deadline
    );
    event Paid(bytes32 indexed agreementId, address indexed seller, address indexed token, uint256 amount);
    event Refunded(bytes32 indexed agreementId, address indexed buyer, address indexed token, uint256 amount);

    error NotBuyer(address caller);
    error ZeroAmount();
    error NoDocument();
    error AlreadyLocked(bytes32 agreementId);
    error NothingLocked(bytes32 agreementId);
    error EscrowNotOpen(bytes32 id);
    error ReleaseNeedsTimeOut(bytes32 id);
    error Undecided(bytes32 agreementId);

    constructor(AgreementStore agreementStore, AccessCondition access, LockPaymentCondition lockPayment) {
        conditionStore = agreementStore.CONDITION_STORE();
        AGREEMENT_STORE = agreementStore;
        ACCESS_CONDITION = access;
        LOCK_PAYMENT_CONDITION = lockPayment;
    }

    /// @notice Creates an agreement of access, lock and escrow conditions for the caller, and locks their payment.
    /// @param seed Any value that the caller has not used. The agreement's id is `purchaseIdOf(caller, seed)`.
    function purchase(bytes32 seed, Terms calldata terms) external payable nonReentrant returns (bytes32 agreementId) {
        require(terms.documentId != 0, NoDocument());
        Payment memory payment = Payment({
            buyer: msg.sender,
            seller: terms.seller,
            token: terms.token,
            releaseType: address(ACCESS_CONDITION),
            releaseValueHash: ACCESS_CONDITION.hashValues(terms.documentId, msg.sender),
            amount: terms.amount
        });
        agreementId = AGREEMENT_STORE.createAgreement(
            _seedOf(msg.sender, seed),
            terms.documentId,
            _usualClauses(payment, terms.timeOut)
        );
        _lock(agreementId, payment);
        emit Purchased(
            agreementId,
            terms.documentId,
            payment.seller,
            msg.sender,
            payment.token,
            payment.amount,
            block.number + terms.timeOut
        );
    }

    /// @notice Locks the caller's payment in an agreement made through `AgreementStore`. It must have this payment's
    /// lock condition, its escrow condition with no time lock or timeout, and its release condition with a timeout.
    function lock(bytes32 agreementId, Payment calldata payment) external payable nonReentrant {
        require(msg.sender == payment.buyer, NotBuyer(msg.sender));
        _lock(agreementId, payment);
    }

    /// @notice For anyone. Pays the seller if the release condition is Fulfilled, and refunds the buyer if it is
    /// Aborted, first aborting it if it has timed out. Reverts while it is undecided, and once settled.
    function settle(bytes32 agreementId) external nonReentrant returns (ConditionState state) {
        Payment memory payment = _payments[agreementId];
        require(payment.buyer != address(0), NothingLocked(agreementId));
        bytes32 releaseId = _releaseId(agreementId, payment);
        state = conditionStore.getConditionState(releaseId);
        if (state == ConditionState.Unfulfilled) {
            require(conditionStore.isConditionTimedOut(releaseId), Undecided(agreementId));
            state = conditionStore.abortByTimeOut(releaseId);
        }
        fulfill(generateId(agreementId, hashPayment(payment)), state);
        if (state == ConditionState.Fulfilled) {
            emit Paid(agreementId, payment.seller, payment.token, payment.amount);
            _pay(payment.token, payment.seller, payment.amount);
        } else {
            emit Refunded(agreementId, payment.buyer, payment.token, payment.amount);
            _pay(payment.token, payment.buyer, payment.amount);
        }
    }

    /// @notice The terms and states of an agreement that `purchase` made, and all zero for any other id.
    function getPurchase(bytes32 agreementId) external view returns (Purchase memory found) {
        AgreementStore.Agreement memory agreement = AGREEMENT_STORE.getAgreement(agreementId);
        if (agreement.creator != address(this)) return found;
        Payment memory payment = _payments[agreementId];
        ConditionStore.Record memory access = conditionStore.getCondition(_releaseId(agreementId, payment));
        found.documentId = agreement.documentId;
        found.amount = payment.amount;
        found.deadline = uint256(access.createdAt) + access.timeOut;
        found.buyer = payment.buyer;
        found.seller = payment.seller;
        found.token = payment.token;
        found.access = access.state;
        found.escrow = conditionStore.getConditionState(generateId(agreementId, hashPayment(payment)));
    }

    /// @notice What was locked in an agreement, settled or not. All zero if nothing was.
    function getPayment(bytes32 agreementId) external view returns (Payment memory) {
        return _payments[agreementId];
    }

    function purchaseIdOf(address buyer, bytes32 seed) external view returns (bytes32) {
        return AGREEMENT_STORE.agreementIdOf(address(this), _seedOf(buyer, seed));
    }

    function hashValues(Payment calldata payment) external pure returns (bytes32) {
        return hashPayment(payment);
    }

    /// @dev Refuses any agreement from which the money might never come out.
    function _lock(bytes32 agreementId, Payment memory payment) private {
        require(payment.amount > 0, ZeroAmount());
        _requireReceiver(payment.seller);
        require(_payments[agreementId].buyer == address(0), AlreadyLocked(agreementId));

        bytes32 id = generateId(agreementId, hashPayment(payment));
        ConditionStore.Record memory escrow = conditionStore.getCondition(id);
        bool untimed = escrow.timeLock == 0 && escrow.timeOut == 0;
        require(escrow.state == ConditionState.Unfulfilled && untimed, EscrowNotOpen(id));
        bytes32 releaseId = _releaseId(agreementId, payment);
        require(conditionStore.getCondition(releaseId).timeOut > 0, ReleaseNeedsTimeOut(releaseId));

        _collect(payment.token, payment.amount);
        _payments[agreementId] = payment;
        LOCK_PAYMENT_CONDITION.fulfill(agreementId, payment);
    }

    function _usualClauses(
        Payment memory payment,
        uint64 timeOut
    ) private view returns (AgreementStore.Clause[] memory clauses) {
        bytes32 valueHash = hashPayment(payment);
        clauses = new AgreementStore.Clause[](3);
        clauses[0] = AgreementStore.Clause(payment.releaseValueHash, payment.releaseType, 0, timeOut);
        clauses[1] = AgreementStore.Clause(valueHash, address(LOCK_PAYMENT_CONDITION), 0, 0);
        clauses[2] = AgreementStore.Clause(valueHash, address(this), 0, 0);
    }

    function _releaseId(bytes32 agreementId, Payment memory payment) private pure returns (bytes32) {
        return conditionIdOf(agreementId, payment.releaseType, payment.releaseValueHash);
    }

    function _seedOf(address buyer, bytes32 seed) private pure returns (bytes32) {
        return keccak256(abi.encode(buyer, seed));
    }
}
