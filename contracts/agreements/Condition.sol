// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ConditionState, ConditionStore, conditionIdOf} from "./ConditionStore.sol";

/// @title What every kind of condition shares
/// @notice A kind adds `hashValues`, over what its conditions are about, and a `fulfill` that checks its proof.
abstract contract Condition {
    ConditionStore public conditionStore;

    error NotThisKind(bytes32 id);

    /// @notice Anyone may abort a condition of this kind that is still Unfulfilled after its timeout.
    function abortByTimeOut(bytes32 id) external returns (ConditionState) {
        require(conditionStore.getConditionTypeRef(id) == address(this), NotThisKind(id));
        return conditionStore.abortByTimeOut(id);
    }

    function generateId(bytes32 agreementId, bytes32 valueHash) public view returns (bytes32) {
        return conditionIdOf(agreementId, address(this), valueHash);
    }

    /// @return The state reached, which is Aborted after the timeout. Check it before granting anything.
    function fulfill(bytes32 id, ConditionState newState) internal returns (ConditionState) {
        return conditionStore.updateConditionState(id, newState);
    }
}
