// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {DevCollector} from "./DevCollector.sol";

/// @title A stand-in for x402's collector of deposits by EIP-3009
/// @dev The authorization's nonce is made from the channel's id, so it can fund no other channel.
contract DevEip3009Collector is DevCollector {
    bytes4 private constant RECEIVE =
        bytes4(keccak256("receiveWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)"));

    function _pull(address payer, address token, uint256 amount, bytes32 id, bytes memory data) internal override {
        (uint256 from, uint256 until, uint256 salt, bytes memory signature) =
            abi.decode(data, (uint256, uint256, uint256, bytes));
        bytes32 nonce = keccak256(abi.encode(id, salt));
        data = abi.encodeWithSelector(RECEIVE, payer, address(this), amount, from, until, nonce, signature);
        Address.functionCall(token, data);
        SafeERC20.safeTransfer(IERC20(token), CHANNELS, amount);
    }
}
