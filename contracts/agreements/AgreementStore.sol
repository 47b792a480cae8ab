// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ConditionState, ConditionStore, conditionIdOf} from "./ConditionStore.sol";
import {DocumentRegistry} from "./DocumentRegistry.sol";

/// @title Agreements: sets of conditions, each set about at most one document
/// @notice An agreement's id derives from its creator, and its conditions' ids from the agreement's, so nobody can
/// create another's first.
contract AgreementStore {
    struct Clause {
        bytes32 valueHash;
        address typeRef;
        uint64 timeLock;
        uint64 timeOut;
    }

    struct Agreement {
        address creator;
        bytes32 documentId;
        bytes32[] conditionIds;
    }

    uint256 public constant MAX_CONDITIONS = 32;
    ConditionStore public immutable CONDITION_STORE;
    DocumentRegistry public immutable DOCUMENT_REGISTRY;

    mapping(bytes32 agreementId => Agreement) private _agreements;

    event AgreementCreated(bytes32 indexed agreementId, bytes32 indexed documentId, address indexed creator);

    error AgreementExists(bytes32 agreementId);
    error UnknownDocument(bytes32 documentId);
    error InvalidConditionCount(uint256 count);

    constructor(ConditionStore conditionStore, DocumentRegistry documentRegistry) {
        CONDITION_STORE = conditionStore;
        DOCUMENT_REGISTRY = documentRegistry;
    }

    /// @param documentId A registered document, or zero for none.
    function createAgreement(
        bytes32 seed,
        bytes32 documentId,
        Clause[] calldata clauses
    ) external returns (bytes32 agreementId) {
        require(clauses.length > 0 && clauses.length <= MAX_CONDITIONS, InvalidConditionCount(clauses.length));
        require(documentId == 0 || DOCUMENT_REGISTRY.isRegistered(documentId), UnknownDocument(documentId));
        agreementId = agreementIdOf(msg.sender, seed);
        Agreement storage agreement = _agreements[agreementId];
        require(agreement.creator == address(0), AgreementExists(agreementId));
        agreement.creator = msg.sender;
        agreement.documentId = documentId;
        emit AgreementCreated(agreementId, documentId, msg.sender);
        for (uint256 i = 0; i < clauses.length; ++i) {
            Clause calldata clause = clauses[i];
            bytes32 id = conditionIdOf(agreementId, clause.typeRef, clause.valueHash);
            agreement.conditionIds.push(id);
            CONDITION_STORE.createCondition(id, clause.typeRef, clause.timeLock, clause.timeOut);
        }
    }

    /// @notice Empty for an agreement that does not exist.
    function getAgreement(bytes32 agreementId) external view returns (Agreement memory) {
        return _agreements[agreementId];
    }

    function getAgreementDocument(bytes32 agreementId) external view returns (bytes32) {
        return _agreements[agreementId].documentId;
    }

    /// @notice Whether the agreement exists and all of its conditions are Fulfilled. Its creator chose them.
    function isFulfilled(bytes32 agreementId) external view returns (bool) {
        bytes32[] storage ids = _agreements[agreementId].conditionIds;
        for (uint256 i = 0; i < ids.length; ++i) {
            if (CONDITION_STORE.getConditionState(ids[i]) != ConditionState.Fulfilled) return false;
        }
        return ids.length > 0;
    }

    function agreementIdOf(address creator, bytes32 seed) public pure returns (bytes32) {
        return keccak256(abi.encode(creator, seed));
    }
}
