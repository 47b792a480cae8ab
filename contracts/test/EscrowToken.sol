// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {EscrowParty} from "./EscrowParty.sol";

/// @title A token that calls the contracts it pays, and can start taking a fee at any time
contract EscrowToken is ERC20("Awkward", "AWK") {
    enum Fee {
        None,
        FromReceiver,
        FromSender
    }

    address private immutable ESCROW;
    Fee private _fee;

    constructor(address escrow) {
        ESCROW = escrow;
    }

    function mint(address to, uint256 value) external {
        super._update(address(0), to, value);
    }

    function setFee(Fee fee) external {
        _fee = fee;
    }

    function _update(address from, address to, uint256 value) internal override {
        super._update(from, to, value);
        if (_fee != Fee.None) super._update(_fee == Fee.FromSender ? from : to, address(0), 1);
        if (to != ESCROW && to.code.length > 0) EscrowParty(payable(to)).onPaid();
    }
}
