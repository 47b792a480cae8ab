// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// @notice The terms of an escrow. Its lock and escrow conditions both have their hash as value hash, so money that
/// is locked under some terms fulfils no condition about others.
/// @param token An ERC-20, or zero for the native coin.
/// @param releaseType With `releaseValueHash`, the condition of the same agreement that decides who gets the money.
struct Payment {
    address buyer;
    address seller;
    address token;
    address releaseType;
    bytes32 releaseValueHash;
    uint256 amount;
}

function hashPayment(Payment memory payment) pure returns (bytes32) {
    return keccak256(abi.encode(payment));
}
