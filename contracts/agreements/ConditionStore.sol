// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {DeployerInitialized} from "./DeployerInitialized.sol";

enum ConditionState {
    Uninitialized,
    Unfulfilled,
    Fulfilled,
    Aborted
}

/// @notice The id of the condition that the contract `typeRef` decides, in one agreement, about one set of values.
function conditionIdOf(bytes32 agreementId, address typeRef, bytes32 valueHash) pure returns (bytes32) {
    return keccak256(abi.encode(agreementId, typeRef, valueHash));
}

/// @title The state of every condition
/// @notice A condition starts Unfulfilled and moves once, to Fulfilled or Aborted. Its time lock and timeout count
/// blocks from its creation, and 0 means none.
contract ConditionStore is DeployerInitialized {
    struct Record {
        address typeRef;
        ConditionState state;
        uint64 createdAt;
        uint64 timeLock;
        uint64 timeOut;
    }

    /// @notice The only creator of conditions. It derives their ids, so that nobody can take another's.
    address public agreementStore;

    mapping(bytes32 id => Record) private _conditions;

    event ConditionCreated(bytes32 indexed id, address indexed typeRef);
    event ConditionUpdated(bytes32 indexed id, address indexed typeRef, ConditionState indexed state);

    error NotAgreementStore(address caller);
    error NotConditionType(bytes32 id, address caller);
    error ConditionExists(bytes32 id);
    error TimeOutWithinTimeLock(uint256 timeLock, uint256 timeOut);
    error InvalidTransition(bytes32 id, ConditionState from, ConditionState to);
    error TimeLocked(bytes32 id);
    error NotTimedOut(bytes32 id);

    function initialize(address agreementStoreAddress) external onlyDeployer initializer {
        _requireContract(agreementStoreAddress);
        agreementStore = agreementStoreAddress;
    }

    function createCondition(bytes32 id, address typeRef, uint64 timeLock, uint64 timeOut) external {
        require(msg.sender == agreementStore, NotAgreementStore(msg.sender));
        _requireContract(typeRef);
        require(_conditions[id].state == ConditionState.Uninitialized, ConditionExists(id));
        require(timeOut == 0 || timeOut > timeLock, TimeOutWithinTimeLock(timeLock, timeOut));
        _conditions[id] = Record(typeRef, ConditionState.Unfulfilled, uint64(block.number), timeLock, timeOut);
        emit ConditionCreated(id, typeRef);
    }

    /// @notice For the condition's own contract. After the timeout the result is Aborted, whatever was asked.
    function updateConditionState(bytes32 id, ConditionState state) external returns (ConditionState) {
        require(msg.sender == _conditions[id].typeRef, NotConditionType(id, msg.sender));
        require(!isConditionTimeLocked(id), TimeLocked(id));
        return _move(id, isConditionTimedOut(id) ? ConditionState.Aborted : state);
    }

    /// @notice For anyone. It asks nothing of the condition's contract, which therefore cannot hold up a refund.
    function abortByTimeOut(bytes32 id) external returns (ConditionState) {
        require(isConditionTimedOut(id), NotTimedOut(id));
        return _move(id, ConditionState.Aborted);
    }

    function getConditionState(bytes32 id) external view returns (ConditionState) {
        return _conditions[id].state;
    }

    function getConditionTypeRef(bytes32 id) external view returns (address) {
        return _conditions[id].typeRef;
    }

    function getCondition(bytes32 id) external view returns (Record memory) {
        return _conditions[id];
    }

    function isConditionTimeLocked(bytes32 id) public view returns (bool) {
        Record storage condition = _conditions[id];
        return block.number < uint256(condition.createdAt) + condition.timeLock;
    }

    function isConditionTimedOut(bytes32 id) public view returns (bool) {
        Record storage condition = _conditions[id];
        return condition.timeOut != 0 && block.number > uint256(condition.createdAt) + condition.timeOut;
    }

    function _move(bytes32 id, ConditionState to) private returns (ConditionState) {
        Record storage condition = _conditions[id];
        ConditionState from = condition.state;
        require(from == ConditionState.Unfulfilled && to > from, InvalidTransition(id, from, to));
        condition.state = to;
        emit ConditionUpdated(id, condition.typeRef, to);
        return to;
    }
}
