// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {IVault} from "../IVault.sol";
import {IVaultAdapter} from "../IVaultAdapter.sol";
import {Module} from "./Module.sol";

/// What every adapter shares. It holds tokens, and gives approvals, only for the length of one action.
abstract contract Adapter is Module, IVaultAdapter {
    using SafeERC20 for IERC20;

    error NothingToMove();

    modifier approving(address token, address spender, uint256 amount) {
        IERC20(token).forceApprove(spender, amount);
        _;
        IERC20(token).forceApprove(spender, 0);
    }

    constructor(IVault served) Module(served) {}

    function isPosition(address) external view virtual returns (bool) {
        return false;
    }

    function positionsValue() external view virtual returns (uint256) {
        return 0;
    }

    function _handBack(address token) internal {
        uint256 left = _inHand(token);
        if (left > 0) IERC20(token).safeTransfer(address(VAULT), left);
    }

    function _inHand(address token) internal view returns (uint256) {
        return IERC20(token).balanceOf(address(this));
    }

    function _inVault(address token) internal view returns (uint256) {
        return IERC20(token).balanceOf(address(VAULT));
    }
}
