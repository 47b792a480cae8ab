// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";

/// @title Stands in for CCTP v2's TokenMessenger: it takes the tokens and records where they were sent
contract MarketMessenger {
    uint32 public messageBodyVersion = 1;
    mapping(uint32 domain => mapping(bytes32 recipient => uint256)) public sent;

    error NotAStandardTransfer();

    function depositForBurn(
        uint256 amount,
        uint32 domain,
        bytes32 recipient,
        IERC20 token,
        bytes32 caller,
        uint256 maxFee,
        uint32 finality
    ) external {
        require(recipient != 0 && caller == 0 && maxFee < amount && finality == 2000, NotAStandardTransfer());
        token.transferFrom(msg.sender, address(this), amount);
        sent[domain][recipient] += amount;
    }
}
