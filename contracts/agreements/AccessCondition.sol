// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {AgreementStore} from "./AgreementStore.sol";
import {Condition} from "./Condition.sol";
import {ConditionState, ConditionStore} from "./ConditionStore.sol";
import {DeployerInitialized} from "./DeployerInitialized.sol";
import {DocumentRegistry} from "./DocumentRegistry.sol";

/// @title Access to a document, which its owner or a provider grants
/// @notice Whoever keeps a document's key asks `checkPermissions` before handing it out.
contract AccessCondition is Condition, DeployerInitialized {
    /// @notice Names who answers for this deployment. It has no powers.
    address public owner;
    AgreementStore public agreementStore;
    DocumentRegistry public documentRegistry;

    mapping(bytes32 documentId => mapping(address grantee => bool)) private _permissions;

    event Fulfilled(
        bytes32 indexed agreementId,
        bytes32 indexed documentId,
        address indexed grantee,
        bytes32 conditionId
    );
    event PermissionSet(bytes32 indexed documentId, address indexed grantee, bool indexed granted);

    error NotOwnerOrProvider(bytes32 documentId, address caller);
    error WrongDocument(bytes32 agreementId, bytes32 documentId);

    modifier onlyOwnerOrProvider(bytes32 documentId) {
        require(documentRegistry.isOwnerOrProvider(documentId, msg.sender), NotOwnerOrProvider(documentId, msg.sender));
        _;
    }

    function initialize(
        address ownerAddress,
        address conditionStoreAddress,
        address agreementStoreAddress
    ) external onlyDeployer initializer {
        _requireContract(conditionStoreAddress);
        owner = ownerAddress;
        conditionStore = ConditionStore(conditionStoreAddress);
        agreementStore = AgreementStore(agreementStoreAddress);
        documentRegistry = agreementStore.DOCUMENT_REGISTRY();
    }

    /// @notice Grants access. After the timeout it succeeds too, but aborts the condition and grants nothing.
    function fulfill(
        bytes32 agreementId,
        bytes32 documentId,
        address grantee
    ) external onlyOwnerOrProvider(documentId) returns (ConditionState state) {
        require(agreementStore.getAgreementDocument(agreementId) == documentId, WrongDocument(agreementId, documentId));
        bytes32 id = generateId(agreementId, hashValues(documentId, grantee));
        state = fulfill(id, ConditionState.Fulfilled);
        if (state == ConditionState.Fulfilled) {
            _setPermission(documentId, grantee, true);
            emit Fulfilled(agreementId, documentId, grantee, id);
        }
    }

    function grantPermission(address grantee, bytes32 documentId) external onlyOwnerOrProvider(documentId) {
        _setPermission(documentId, grantee, true);
    }

    function renouncePermission(address grantee, bytes32 documentId) external onlyOwnerOrProvider(documentId) {
        _setPermission(documentId, grantee, false);
    }

    /// @notice True for a grantee, and for the document's owner and providers.
    function checkPermissions(address grantee, bytes32 documentId) external view returns (bool permissionGranted) {
        return _permissions[documentId][grantee] || documentRegistry.isOwnerOrProvider(documentId, grantee);
    }

    function hashValues(bytes32 documentId, address grantee) public pure returns (bytes32) {
        return keccak256(abi.encode(documentId, grantee));
    }

    function _setPermission(bytes32 documentId, address grantee, bool granted) private {
        _permissions[documentId][grantee] = granted;
        emit PermissionSet(documentId, grantee, granted);
    }
}
