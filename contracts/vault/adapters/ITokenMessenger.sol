// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// CCTP version 2.
interface ITokenMessenger {
    function depositForBurn(
        uint256 amount,
        uint32 domain,
        bytes32 recipient,
        address token,
        bytes32 destinationCaller,
        uint256 maxFee,
        uint32 finality
    ) external;
}
