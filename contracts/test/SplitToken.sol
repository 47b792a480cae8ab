// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title A token that burns `fee` units of each transfer
contract SplitToken is ERC20 {
    uint256 public fee;

    constructor() ERC20("Split", "SPL") {}

    function setFee(uint256 units) external {
        fee = units;
    }

    function mint(address to, uint256 units) external {
        _mint(to, units);
    }

    function _update(address from, address to, uint256 units) internal override {
        super._update(from, to, units);
        if (from != address(0) && fee != 0) super._update(to, address(0), fee);
    }
}
