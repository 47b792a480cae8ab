// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {ERC20, IERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {ERC4626} from "@openzeppelin/contracts/token/ERC20/extensions/ERC4626.sol";

/// @title OpenZeppelin's ERC-4626 vault, which can be told to cheat
contract MarketVault is ERC4626 {
    enum Cheat {
        None,
        MintsNothing,
        PaysHalf,
        TakesHalf,
        TakesTwice
    }

    Cheat private _cheat;

    constructor(IERC20 token) ERC20("Yield", "YIELD") ERC4626(token) {}

    function cheat(Cheat how) external {
        _cheat = how;
    }

    function _deposit(address caller, address receiver, uint256 assets, uint256 shares) internal override {
        if (_cheat == Cheat.TakesHalf) (assets, shares) = (assets / 2, shares / 2);
        if (_cheat == Cheat.TakesTwice) assets *= 2;
        super._deposit(caller, receiver, assets, _cheat == Cheat.MintsNothing ? 0 : shares);
    }

    function _transferOut(address to, uint256 assets) internal override {
        super._transferOut(to, _cheat == Cheat.PaysHalf ? assets / 2 : assets);
    }
}
