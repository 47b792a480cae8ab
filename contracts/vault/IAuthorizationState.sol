// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// An EIP-3009 token's record of the nonces that are spent.
interface IAuthorizationState {
    function authorizationState(address authorizer, bytes32 nonce) external view returns (bool);
}
