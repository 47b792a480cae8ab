// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Condition} from "./Condition.sol";
import {ConditionState, ConditionStore} from "./ConditionStore.sol";

/// @title Fulfilled by anyone who shows the preimage of a SHA-256 hash
/// @notice That hash is the fingerprint of a PREIMAGE-SHA-256 crypto-condition.
contract HashLockCondition is Condition {
    bytes1 private constant PREIMAGE_FULFILLMENT_TAG = 0xa0;
    bytes1 private constant PREIMAGE_TAG = 0x80;

    event Fulfilled(
        bytes32 indexed agreementId,
        bytes32 indexed fingerprint,
        bytes32 indexed conditionId,
        bytes preimage
    );

    error MalformedFulfillment();

    constructor(ConditionStore store) {
        conditionStore = store;
    }

    function fulfill(bytes32 agreementId, bytes calldata preimage) external returns (ConditionState) {
        return _reveal(agreementId, preimage);
    }

    /// @param fulfillment A PREIMAGE-SHA-256 fulfillment, in strict DER.
    function fulfillDer(bytes32 agreementId, bytes calldata fulfillment) external returns (ConditionState) {
        return _reveal(agreementId, _contents(_contents(fulfillment, PREIMAGE_FULFILLMENT_TAG), PREIMAGE_TAG));
    }

    function hashValues(bytes32 fingerprint) public pure returns (bytes32) {
        return keccak256(abi.encode(fingerprint));
    }

    function _reveal(bytes32 agreementId, bytes calldata preimage) private returns (ConditionState state) {
        bytes32 fingerprint = sha256(preimage);
        bytes32 id = generateId(agreementId, hashValues(fingerprint));
        state = fulfill(id, ConditionState.Fulfilled);
        if (state == ConditionState.Fulfilled) emit Fulfilled(agreementId, fingerprint, id, preimage);
    }

    /// @dev The contents of the one element that fills `der`, whose length must be in its shortest form.
    function _contents(bytes calldata der, bytes1 tag) private pure returns (bytes calldata) {
        require(der.length >= 2 && der[0] == tag, MalformedFulfillment());
        uint256 start = 2;
        uint256 length = uint8(der[1]);
        if (length >= 0x80) {
            start += length - 0x80;
            require(start > 2 && start <= 5 && start <= der.length && der[2] != 0, MalformedFulfillment());
            length = 0;
            for (uint256 i = 2; i < start; ++i) length = (length << 8) | uint8(der[i]);
            require(length >= 0x80, MalformedFulfillment());
        }
        require(der.length == start + length, MalformedFulfillment());
        return der[start:];
    }
}
