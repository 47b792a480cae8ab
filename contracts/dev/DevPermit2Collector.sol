// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {DevCollector} from "./DevCollector.sol";

/// @title A stand-in for x402's collector of deposits by Permit2
/// @notice The payer must have approved Permit2 already: an EIP-2612 permit in the data is not used.
contract DevPermit2Collector is DevCollector {
    address private constant PERMIT2 = 0x000000000022D473030F116dDEE9F6B43aC78BA3;
    bytes4 private constant TRANSFER = bytes4(
        keccak256(
            "permitWitnessTransferFrom(((address,uint256),uint256,uint256),(address,uint256),"
            "address,bytes32,string,bytes)"
        )
    );
    bytes32 private constant WITNESS = keccak256("DepositWitness(bytes32 channelId)");
    string private constant TYPES =
        "DepositWitness witness)DepositWitness(bytes32 channelId)TokenPermissions(address token,uint256 amount)";

    function _pull(address payer, address token, uint256 amount, bytes32 id, bytes memory data) internal override {
        (uint256 nonce, uint256 deadline, bytes memory signature) = abi.decode(data, (uint256, uint256, bytes));
        // Structs of fixed size are encoded in place, as this array is.
        uint256[7] memory terms = [uint160(token), amount, nonce, deadline, uint160(CHANNELS), amount, uint160(payer)];
        id = keccak256(abi.encode(WITNESS, id));
        Address.functionCall(PERMIT2, abi.encodeWithSelector(TRANSFER, terms, id, TYPES, signature));
    }
}
