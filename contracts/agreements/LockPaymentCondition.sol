// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Condition} from "./Condition.sol";
import {ConditionState, ConditionStore} from "./ConditionStore.sol";
import {DeployerInitialized} from "./DeployerInitialized.sol";
import {Payment, hashPayment} from "./Payment.sol";

/// @title Fulfilled once a buyer's payment is in escrow
/// @notice Buyers pay through `EscrowCondition`, which alone holds money and alone can fulfil this.
contract LockPaymentCondition is Condition, DeployerInitialized {
    address public escrow;

    event Fulfilled(bytes32 indexed agreementId, address indexed buyer, bytes32 indexed conditionId);

    error NotEscrow(address caller);
    error LockTimedOut(bytes32 id);

    function initialize(address conditionStoreAddress, address escrowAddress) external onlyDeployer initializer {
        _requireContract(conditionStoreAddress);
        _requireContract(escrowAddress);
        conditionStore = ConditionStore(conditionStoreAddress);
        escrow = escrowAddress;
    }

    /// @dev A late payment reverts, so that the buyer keeps it.
    function fulfill(bytes32 agreementId, Payment calldata payment) external returns (ConditionState state) {
        require(msg.sender == escrow, NotEscrow(msg.sender));
        bytes32 id = generateId(agreementId, hashValues(payment));
        state = fulfill(id, ConditionState.Fulfilled);
        require(state == ConditionState.Fulfilled, LockTimedOut(id));
        emit Fulfilled(agreementId, payment.buyer, id);
    }

    function hashValues(Payment calldata payment) public pure returns (bytes32) {
        return hashPayment(payment);
    }
}
